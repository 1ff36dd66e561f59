"""Logs runs to MLflow from a separate process, so that MLflow never costs a study."""
