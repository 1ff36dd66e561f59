"""`compare`: a study run over a grid of its keys, with mean ranks and search curves."""
