"""Quantiles and prediction intervals: the forecast, plus a spread times a calibrated multiple.

spreads       how large errors should be, from the history
stack         weighs them against the models' own quantiles, by quantile loss
uncertainty   those spreads and all else that is known at a backtest's origins, and its errors
distribution  learns the multiples from backtest errors, and gives the quantiles
counts        takes its place for small counts and intermittent demand
dependence    how errors move together, over lead times and between series
evidence      how many independent values a backtest holds
columns       names the quantiles in the tables, and draws sample paths that agree with them
sequential    quantiles for a trial, from the errors before each origin
coverage      tests the quantiles on the holdout
symmetric     the intervals of models saved in format 1
"""
