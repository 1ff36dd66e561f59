"""Hyperparameter optimization for time-series forecasting."""
