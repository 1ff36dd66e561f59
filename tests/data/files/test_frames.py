import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from data.views import ahead, ids, times, values
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load, snapshot

NUMBERS = [0.1, 1 / 3, np.nan, 4.0]
MONTH_ENDS = pd.date_range("2020", periods=4, freq="ME")
NIGHT = pd.date_range("2020-03-28 22:00", periods=4, freq="h", tz="Europe/Berlin")
SOURCES = {
    "list": ([0.1, 1 / 3, None, 4], ["value"], "5"),
    "array": (np.array(NUMBERS), ["value"], "5"),
    "masked": (np.ma.masked_equal([0.1, 1 / 3, -1, 4], -1), ["value"], "5"),
    "matrix": (np.column_stack([NUMBERS, range(4)]), ["column 1", "column 2"], "5"),
    "dates": (pd.Series(NUMBERS, MONTH_ENDS, name="x"), ["x"], "2020-05-31"),
    "zone": (pd.Series(NUMBERS, NIGHT), ["value"], "2020-03-29 03:00:00+02:00"),
    "months": (pd.Series(NUMBERS, MONTH_ENDS.to_period()), ["value"], "2020-05"),
    "years": (pd.Series(NUMBERS, [1990, 1991, 1992, 1993]), ["value"], "1994"),
    "text index": (pd.Series(NUMBERS, MONTH_ENDS.astype(str)), ["value"], "2020-05-31"),
    "row numbers": (pd.Series(NUMBERS, [8, 2, 30, 4]), ["value"], "5"),
    "nullable": (pd.Series(NUMBERS, dtype="Float64"), ["value"], "5"),
    "convention": (
        pd.DataFrame({"unique_id": 7, "ds": MONTH_ENDS, "y": NUMBERS, "z": range(4)}),
        ["7"],
        "2020-05-31",
    ),
    "two levels": (
        pd.DataFrame({"unique_id": "a", "ds": MONTH_ENDS, "v": NUMBERS}).set_index(
            ["ds", "unique_id"]
        ),
        ["a"],
        "2020-05-31",
    ),
    "mapping": ({"b": NUMBERS, 1: np.arange(9)}, ["b", "1"], "5"),
    "dated mapping": (
        {"b": pd.Series(NUMBERS, MONTH_ENDS), "a": pd.Series([1, 2], MONTH_ENDS[:2])},
        ["b", "a"],
        "2020-05-31",
    ),
}


@pytest.mark.parametrize("name", SOURCES)
def test_data_in_memory_and_its_snapshot(name, tmp_path):
    source, expected_ids, following = SOURCES[name]
    data = load(DataSpec(), source=source)
    assert (ids(data), values(data), ahead(data)[0]) == (
        expected_ids,
        [0.1, 1 / 3, None, 4],
        following,
    )
    copy = load(snapshot(DataSpec(), source, tmp_path), base=tmp_path)
    assert (copy.fingerprint(), ahead(copy)) == (data.fingerprint(), ahead(data))
    assert [s.seasons for s in copy.series] == [s.seasons for s in data.series]


def test_a_snapshot_keeps_numbered_categories(tmp_path):
    frame = pd.DataFrame({"y": [1, 2, 3], "kind": pd.Categorical([5, 7, 5])})
    spec = DataSpec(exogenous={"past": "kind"})
    copy = load(snapshot(spec, frame, tmp_path), base=tmp_path)
    assert copy.series[0].past.tolist() == [[1, 0], [0, 1], [1, 0]]
    assert copy.fingerprint() == load(spec, source=frame).fingerprint()


def test_the_source_is_neither_changed_nor_shared():
    source = np.array([1.0, -99.0, 3.0])
    data = load(DataSpec(missing=-99), source=source)
    source[0] = 7
    assert (values(data), source.tolist()) == ([1, None, 3], [7, -99, 3])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "empty"),
        ([1, "two", 3], "'two' in 'value' on row 2"),
        ([1, np.inf], "row 2 is not a finite number"),
        ([[1, 2], [3]], "differing lengths"),
        (np.zeros((2, 2, 2)), "one or two dimensions"),
        (object(), "not this object"),
        ({"a": pd.Series(NUMBERS, MONTH_ENDS), "b": [1]}, "same kind of index"),
    ],
)
def test_unusable_data_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        load(DataSpec(), source=source)


@pytest.mark.parametrize(
    ("name", "length", "following"),
    [("sunspots", 309, "2009"), ("elnino", 732, "2011-01"), ("gdp", 203, "2009-10-01")],
)
def test_built_in_sets(name, length, following):
    data = load(DataSpec(dataset=name))
    assert (ids(data), len(data.series[0]), ahead(data)[0]) == ([name], length, following)


def test_importing_the_package_leaves_pandas_out():
    code = "import sys, tsforecast.data; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("levels", "names", "expected_ids", "following"),
    [
        ([[7, 9], MONTH_ENDS], ["store", "month"], ["7", "9"], "2020-05-31"),
        ([[7, 9], MONTH_ENDS.to_period()], None, ["7", "9"], "2020-05"),
        ([["a", "b"], MONTH_ENDS.strftime("%Y-%m")], None, ["a", "b"], "2020-05"),
        ([[7, 9], range(1, 5)], ["store", "month"], ["7", "9"], "5"),
        ([[7, 9], range(1, 5)], ["store", "n"], ["7", "9"], "5"),
        ([[7, 9], range(1990, 1994)], None, ["7", "9"], "1994"),
        ([["a", "b"], [8, 2, 30, 4]], None, ["a", "b"], "5"),
        ([[7, 9], [2020], range(1, 5)], ["store", "year", "month"], ["7", "9"], "2020-05"),
        ([[7, 9], ["x"], MONTH_ENDS], ["store", "item", "day"], ["7/x", "9/x"], "2020-05-31"),
    ],
)
def test_the_levels_of_a_series_are_its_ids_and_time(
    levels, names, expected_ids, following, tmp_path
):
    index = pd.MultiIndex.from_product(levels, names=names)
    source = pd.Series([3, 1, 4, 1, 5, 9, 2, 6], index, name="sales")
    copy = load(snapshot(DataSpec(), source, tmp_path), base=tmp_path)
    for data in (load(DataSpec(), source=source), copy):
        assert (ids(data), ahead(data)[0]) == (expected_ids, following)
        assert (values(data), values(data, 1)) == ([3, 1, 4, 1], [5, 9, 2, 6])


def test_periods_in_files_are_known_to_a_fresh_process(tmp_path):
    expected = []
    for number, frequency in enumerate(["M", "Q", "Q-MAR", "Y", "Y-JUN", "W", "D", "h", "15min"]):
        periods = pd.period_range("2020-01-01", periods=9, freq=frequency)
        frame = pd.DataFrame({"v": np.arange(9.0) % 4}, periods)
        frame.to_parquet(tmp_path / f"{number}a")
        frame.reset_index(names="when").to_feather(tmp_path / f"{number}b")
        bare = pa.Table.from_pandas(frame).replace_schema_metadata()
        pyarrow.parquet.write_table(bare, tmp_path / f"{number}c")
        data = load(DataSpec(), source=frame)
        assert pd.Timestamp(times(data)[0]) == periods[0].start_time
        expected += [data.fingerprint()] * 3
    code = (
        "import os; from tsforecast.data import DataSpec, load\n"
        "for name in sorted(os.listdir()): print(load(DataSpec(path=name)).fingerprint())"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path)
    assert printed.split() == expected


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_categories_as_polars_writes_them(read, writer):
    def categories(codes, index_type):
        texts = pa.array(["a", "b"], pa.string_view())
        return pa.DictionaryArray.from_arrays(pa.array(codes, index_type), texts)

    table = pa.table(
        {
            "date": pa.array(list(MONTH_ENDS.date[:2]) * 2),
            "shop": categories([0, 0, 1, 1], pa.uint32()),
            "enum": categories([0, None, 1, 1], pa.uint8()),
            "remark": pa.array(["x"] * 4, pa.string_view()),
            "y": [1, 2, 3, 4],
        }
    )
    sink = pa.BufferOutputStream()
    with writer(sink, table.schema) as file:
        file.write_table(table, max_chunksize=3)
    data = read(sink.getvalue().to_pybytes(), id="shop")
    assert (ids(data), values(data, 1)) == (["a", "b"], [3, 4])


def test_an_index_of_intervals_is_dated_by_their_starts():
    source = pd.Series([1, 2, 3], pd.interval_range(pd.Timestamp("2020-01-01"), periods=3))
    assert ahead(load(DataSpec(), source=source))[0] == "2020-01-04"
