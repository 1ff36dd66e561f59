"""Forecasts for histories that a simple pattern accounts for far better than any smoothing does."""
