"""Scores forecasts: origins, backtests, significance and intervals."""
