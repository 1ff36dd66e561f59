import numpy as np
import pandas as pd

from tsforecast.data import DataSpec, load
from tsforecast.plugin import Column, Series


def test_a_slice_keeps_its_place_in_time():
    days = pd.date_range("2024-02-20", periods=20)
    series = load(DataSpec(), source=pd.Series(np.arange(20.0), days)).series[0]
    times = series.between(5, 9).times(np.array([[-1, 0], [4, 30]]))
    assert times.astype("datetime64[D]").astype(str).tolist() == [
        ["2024-02-24", "2024-02-25"],
        ["2024-02-29", "2024-03-26"],
    ]
    assert Series.of([1, 2]).times(np.array([0])) is None


def test_each_covariate_column_is_described():
    table = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=6), "y": np.arange(6.0)})
    table = table.assign(sky=["sun", "rain"] * 3, visits=3.0)
    exogenous = {"known": ["sky"], "past": ["visits"], "calendar": ["weekend"]}
    series = load(DataSpec(exogenous=exogenous), source=table).series[0]
    sun = series.known_columns.index(Column("sky", "category", "sun"))
    assert series.known[:, sun].tolist() == [1, 0] * 3
    assert series.known_columns[2:] == (Column("weekend", "calendar"),)
    assert series.past_columns == (Column("visits"),)
