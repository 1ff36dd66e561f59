"""Columns of any type may stand beside the data, and exact ones may name its series."""

import datetime
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

from data.views import ids, values
from tsforecast.data import DataSpec, load, snapshot

DAYS = pd.date_range("2024-01-01", periods=4)
UUIDS = [uuid.UUID(int=2**127 + n // 2) for n in range(4)]
NAMED = {"time": "ds", "value": "y"}
ARROW = {
    "uuid": pa.array([each.bytes for each in UUIDS], pa.uuid()),
    "fixed binary": pa.array([b"\xff\xfe"] * 4, pa.binary(2)),
    "json": pa.array(["{}"] * 4, pa.json_()),
    "half": pa.array(np.ones(4, dtype=np.float16)),
    "null": pa.nulls(4),
    "interval": pa.array([(1, 2, 3)] * 4, pa.month_day_nano_interval()),
    "map": pa.array([[("a", 1)]] * 4, pa.map_(pa.string(), pa.int8())),
    "runs": pa.RunEndEncodedArray.from_arrays([4], ["a"]),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((4, 2))),
    "far dates": pa.array([2**31 - 1] * 4, pa.date32()),
    "long durations": pa.array([2**62] * 4, pa.duration("s")),
    "lists of far times": pa.array([[2**62]] * 4, pa.list_(pa.timestamp("ms"))),
    "unknown zone": pa.array([0] * 4, pa.timestamp("s", "Mars/Olympus")),
    "categories of bytes": pa.array([b"\xff"] * 4).dictionary_encode(),
}
PANDAS = {
    "uuid": UUIDS,
    "complex": np.ones(4, dtype=complex),
    "objects": [object(), {1}, len, datetime.time(3)],
    "huge": [10**40] * 4,
    "surrogates": ["\udcff"] * 4,
    "sparse": pd.arrays.SparseArray([0, 0, 1, 0]),
    "intervals": pd.interval_range(0, 4),
    "bins": pd.cut([1, 2, 3, 4], 2),
    "categories of uuids": pd.Categorical(UUIDS),
    "not a decimal": [Decimal("NaN"), Decimal("Infinity"), Decimal(1), None],
    "empty dicts": [{}] * 4,
}
POLARS = {
    "128 bits": pl.Series([2**100] * 4, dtype=pl.Int128),
    "objects": pl.Series(UUIDS, dtype=pl.Object),
}


def read_and_copy(source, folder, **options):
    """The data as it is read from memory, and from a run's copy of it."""
    spec = DataSpec(**NAMED, **options)
    return load(spec, source=source), load(snapshot(spec, source, folder), base=folder)


@pytest.mark.parametrize(
    ("library", "cells"),
    [
        pytest.param(library, cells, id=f"{library.__module__.partition('.')[0]} {name}")
        for library, columns in ((pa.table, ARROW), (pd.DataFrame, PANDAS), (pl.DataFrame, POLARS))
        for name, cells in columns.items()
    ],
)
def test_an_unused_column_of_any_type(tmp_path, library, cells):
    source = library({"ds": DAYS.to_numpy(), "other": cells, "y": [1, 2, 3, 4]})
    for data in read_and_copy(source, tmp_path):
        assert values(data) == [1, 2, 3, 4]


def test_uuids_name_series(tmp_path):
    table = pa.table({"ds": DAYS.to_numpy(), "key": ARROW["uuid"], "y": [1, 2, 3, 4]})
    pyarrow.parquet.write_table(table, tmp_path / "file")
    from_file = load(DataSpec(path="file", id="key"), base=tmp_path)
    frame = pd.DataFrame({"ds": DAYS, "key": UUIDS, "y": [1, 2, 3, 4]})
    for data in (from_file, *read_and_copy(frame, tmp_path, id="key")):
        assert ids(data) == [str(UUIDS[0]), str(UUIDS[2])]


@pytest.mark.parametrize("library", [pd.DataFrame, pa.table, pl.DataFrame])
@pytest.mark.parametrize(
    "names",
    [
        ["12345678901234567890123", "12345678901234567890124"],
        ["9007199254740992", "9007199254740993"],
        ["100", "100.00000000000000001"],
    ],
)
def test_decimal_ids_keep_every_digit(tmp_path, library, names):
    keys = [Decimal(name) for name in names for _ in range(2)]
    amounts = [Decimal("1.250"), Decimal("2.500"), Decimal("3.125"), Decimal("4.000")]
    source = library({"ds": DAYS.to_numpy(), "key": keys, "y": amounts})
    for data in read_and_copy(source, tmp_path, id="key"):
        assert ids(data) == names
        assert data.keys[0].values(names).tolist() == keys[::2]
        assert values(data) == [1.25, 2.5]
