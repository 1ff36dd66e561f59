"""Splits a forecast into a level, seasons, holidays and the effect of each covariate."""
