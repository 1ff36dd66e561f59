"""What is unusual in a series, what models see in its place, and the limits of its forecasts.

Every decision at a forecast origin rests on the values before that origin alone.
"""
