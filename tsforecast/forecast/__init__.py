"""Turns the best trials into the final model, which forecasts and can be saved."""
