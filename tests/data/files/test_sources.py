"""Polars and Arrow data reads exactly as the same pandas frame does."""

import array
import datetime
from collections import deque
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from data.views import ahead, ids, values
from helpers import run
from tsforecast import InputError, auto
from tsforecast.data import DataSpec, load, snapshot
from tsforecast.forecast.labels import labelled

TIMES = {
    "dates": [datetime.date(2020, 1, 1) + datetime.timedelta(day) for day in range(6)],
    "zoned hours": pd.date_range("2020-10-25", periods=6, freq="h", tz="Europe/Berlin"),
    "milliseconds": pd.date_range("2020", periods=6, freq="250ms", unit="ms"),
    "durations": pd.to_timedelta(range(6), unit="s"),
}
FORMS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "table": lambda frame: pl.from_pandas(frame).to_arrow(),
    "batch": pa.RecordBatch.from_pandas,
    "stream": lambda frame: pa.Table.from_pandas(frame).to_reader(5),
}
SPEC = DataSpec(
    time="when",
    value="units",
    id=("size", "item"),
    exogenous={"known": ["price", "promo", "sky"], "past": ["visits", "wait"]},
)


def sales(times):
    one = pd.DataFrame(
        {
            "when": times,
            "units": pd.array([3, None, 5, 4, 8, None], "Int64"),
            "price": [Decimal(text) for text in ("1.10", "1.25", "0.07", "2.00", "1.15", "9.99")],
            "promo": [True, False, False, True, False, True],
            "sky": pd.Categorical(["sun", "rain", None, "sun", "rain", "sun"]),
            "visits": [0.1, np.nan, 0.3, 0.2, 0.7, np.nan],
            "wait": pd.to_timedelta([1, 2, 3, 5, 4, 9], unit="min"),
        }
    )
    both = pd.concat([one.assign(size="S", item=1), one.assign(size="L", item=2)])
    return both.astype({"size": "category"}).reset_index(drop=True)


def everything(data):
    keys = labelled(pd.DataFrame({"unique_id": ids(data)}), data)
    future = [series.known.tolist() for series in data.series]
    return data.fingerprint(), ahead(data), data.notes, data.schema, future, keys.to_dict()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("times", TIMES)
def test_a_frame_and_its_copy_read_as_in_pandas(times, form, tmp_path):
    frame = sales(TIMES[times])
    expected = load(SPEC, source=frame)
    assert (ids(expected), values(expected)) == (["S/1", "L/2"], [3, None, 5, 4, 8])
    assert everything(load(SPEC, source=FORMS[form](frame))) == everything(expected)
    copy = load(snapshot(SPEC, FORMS[form](frame), tmp_path), base=tmp_path)
    assert everything(copy) == everything(expected)


@pytest.mark.filterwarnings("ignore:The saved values")
def test_a_study_and_its_future_covariates_in_polars():
    days = pd.date_range("2020", periods=42, tz="Asia/Tokyo")
    price = np.random.default_rng(0).uniform(1, 2, 42)
    frame = pd.DataFrame({"shop": 7, "day": days, "price": price, "units": 9 - 3 * price})
    frame.loc[40:, "units"] = None
    plan = frame[40:].drop(columns="units").assign(price=1.0)
    keys = {"id": "shop", "value": "units", "exogenous": {"known": "price"}}
    tables = []
    for form in (pd.DataFrame, FORMS["lazy"]):
        data, model = {"frame": form(frame), **keys}, {"name": "lssvm", "lags": 1}
        result = run(f"run{len(tables)}", data=data, model=model, horizon=2, timestamps=True)
        tables.append(pd.concat([result.forecast, result.model.predict(form(plan))]))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert tables[1]["forecast"].tolist() == pytest.approx([*9 - 3 * price[40:], 6, 6], abs=0.6)


def test_auto_reads_a_stream_once():
    frame = pd.DataFrame({"day": pd.date_range("2020", periods=30), "units": np.arange(30) % 7})
    auto(FORMS["stream"](frame), 2).to_yaml("chosen.yaml")
    assert pd.read_parquet("chosen.data/data.parquet").equals(frame)


def test_types_that_only_polars_has():
    frame = pl.DataFrame(
        {
            "day": TIMES["dates"][:4],
            "clock": [datetime.time(9, 30)] * 4,
            "size": pl.Series(["L"] * 4, dtype=pl.Enum(["S", "L"])),
            "thing": pl.Series([object()] * 4, dtype=pl.Object),
            "nothing": [None] * 4,
            "nan": [float("nan")] * 4,
            "list": [[1]] * 4,
            "units": pl.Series([1, 2, None, 4], dtype=pl.Int128),
        }
    )
    data = load(DataSpec(id="size", time="day"), source=frame)
    assert (values(data), ahead(data)[0]) == ([1, 2, None, 4], "2020-01-05")
    size = labelled(pd.DataFrame({"unique_id": ["L"]}), data)["size"]
    assert size.dtype == pd.CategoricalDtype(["S", "L"], ordered=True)


@pytest.mark.parametrize(
    ("source", "id"),
    [
        (pl.Series("units", [1, 2, 3]), "units"),
        (pl.Series([1, 2, 3]), "value"),
        ({"a": pl.Series([1, 2, 3])}, "a"),
        (pa.array([1, 2, 3]), "value"),
        (pa.chunked_array([[1], [2, 3]]), "value"),
        ((1, 2, 3), "value"),
        (range(1, 4), "value"),
        (deque([1, 2, 3]), "value"),
        (array.array("d", [1, 2, 3]), "value"),
        (pd.Index([1, 2, 3]), "value"),
        (pd.array([1, 2, 3]), "value"),
        (pd.array([1, 2, 3], "int64[pyarrow]"), "value"),
    ],
    ids=lambda each: type(each).__name__,
)
def test_one_series_in_any_container(source, id):
    data = load(DataSpec(), source=source)
    assert (ids(data), values(data)) == ([id], [1, 2, 3])


class OtherFrame:
    columns = ("day", "units")

    def __array__(self, *_, **__):
        return np.array([[18262, 1], [18263, 2]])


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (OtherFrame(), "OtherFrame"),
        ({1, 2}, "set"),
        (iter([1, 2]), "list_iterator"),
        (bytearray(b"1,2"), "bytearray"),
        (pl.col("units"), "polars.Expr"),
        (pd.DataFrame({"a": [1]}).groupby("a"), "pandas.DataFrameGroupBy"),
    ],
    ids=lambda each: type(each).__name__,
)
def test_anything_else_is_refused_by_name(source, name):
    with pytest.raises(InputError, match=rf"not this [\w.]*{name}\."):
        load(DataSpec(), source=source)


def test_a_query_that_fails_says_why():
    with pytest.raises(InputError, match=r"Cannot read this polars\.LazyFrame.*untis"):
        load(DataSpec(), source=pl.LazyFrame({"units": [1]}).select("untis"))
