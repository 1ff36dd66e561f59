"""Built-in models.

A study names a model and its parameters. From Python, each is also a class with the same
parameters as keywords; `tsforecast plugins NAME` lists them.

Example:
    >>> from tsforecast.plugin import Series, fit_model
    >>> from tsforecast_builtin.models.naive import SeasonalNaive
    >>> series = Series.of([10, 20, 30, 11, 21, 31])
    >>> fit_model(SeasonalNaive(period=3), series, 2).forecast(series, 2)
    array([11., 21.])
"""
