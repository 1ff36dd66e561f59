"""The numerical methods behind the built-in models.

Throughout, X has one training row for each lag window, y holds the targets, and K is the Gram
matrix of the kernel on X. A span is the range of rows that one backtest origin trains on.
"""
