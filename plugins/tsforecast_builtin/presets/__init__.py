"""Built-in presets, which choose the study that `auto` runs."""
