"""Judges forecasts: splits, backtests, scores, intervals and the verdict."""
