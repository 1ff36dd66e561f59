"""In: a `Table`, whose observations `columns` extracts. Out: a `Dataset` of regular series.

Start at `build`, which holds the pipeline. Its decisions come from `inferred` on a first read, and
from `from_model` when newer data is read for a saved model. The other modules are its stages.
"""
