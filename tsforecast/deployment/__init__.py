"""A saved model in regular use: `monitor` watches it, and `retune` replaces it."""
