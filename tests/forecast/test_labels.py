"""Key columns and timestamps, checked against what pandas makes of the same data."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from helpers import run
from tsforecast import InputError, load_model
from tsforecast.data import DataSpec, load, snapshot
from tsforecast.forecast.labels import labelled

MONTHS = pd.date_range("2020", periods=14, freq="MS")


def panel(**keys):
    """A series for each row of the keys. Series n is near 100 n, which shows whose a row is."""
    table = pd.DataFrame(keys)
    rows = table.loc[table.index.repeat(len(MONTHS))]
    units = 100 * rows.index.to_numpy() + np.arange(len(rows)) % 3
    return rows.assign(month=np.tile(MONTHS, len(table)), units=units).reset_index(drop=True)


def keys_of(data):
    return labelled(pd.DataFrame({"unique_id": [s.id for s in data.series]}), data)


def read(frame, *ids, **options):
    return load(DataSpec(time="month", value="units", id=ids), source=frame, **options)


@pytest.fixture(scope="module")
def shops(tmp_path_factory):
    frame = panel(region=["a/b", "a", "c"], step=["c", "b/c", "d"], item=[7, 7, 9])
    data = {"frame": frame, "id": ["region", "step", "item"], "value": "units"}
    return frame, run(tmp_path_factory.mktemp("run"), data=data, model="naive", holdout=2)


def test_every_table_ends_with_the_keys_of_its_rows(shops):
    frame, result = shops
    expected = frame.drop_duplicates(["region", "step"]).iloc[:, :3].reset_index(drop=True)
    written = pd.read_csv(result.folder / "forecast.csv")
    for table in (result.forecast, written, load_model(result.folder).predict()):
        assert list(table)[:3] == ["unique_id", "ds", "forecast"]
        pd.testing.assert_frame_equal(table.iloc[:, -3:], expected)
        assert (table["forecast"] // 100).tolist() == [0, 1, 2]
    assert result.forecast["unique_id"].tolist() == ['"a/b"/c/7', 'a/"b/c"/7', "c/d/9"]
    for holdout in (result.holdout, pd.read_csv(result.folder / "holdout.csv")):
        assert list(holdout)[-3:] == ["region", "step_key", "item"]
        assert set(holdout["step"]) == {1}
        assert holdout["step_key"].tolist() == expected["step"][holdout["actual"] // 100].tolist()


def test_newer_rows_are_matched_by_their_keys(shops):
    frame, result = shops
    row = frame[frame["region"] == "a"][-1:].assign(month=pd.Timestamp("2021-03"), units=150)
    table = result.model.predict(row)
    assert table[["unique_id", "region", "step", "forecast"]].to_numpy().tolist() == [
        ['a/"b/c"/7', "a", "b/c", 150]
    ]


@pytest.mark.filterwarnings("ignore")
def test_new_series_get_their_keys_and_a_saved_model_keeps_them(shops):
    result = shops[1]
    assert (
        result.model.predict(panel(region=["e"], step=["f"], item=[3]), save="new")["item"][0] == 3
    )
    assert load_model("new").predict()["item"].tolist() == [7, 7, 9, 3]


def test_a_new_key_of_another_type_makes_the_column_text():
    saved = read(panel(item=[7]), "item")
    newer = read(panel(item=["7", "X1"]), "item", like=saved)
    assert keys_of(newer)["item"].tolist() == ["7", "X1"]
    assert any("not of the saved type (int64)" in note for note in newer.notes)


def test_new_keys_do_not_take_a_saved_series_id():
    saved = read(panel(x=["a/b"], z=["c"]), "x", "z")
    newer = read(panel(x=["a"], z=["b/c"]), "x", "z", like=saved, join=True)
    assert keys_of(saved).to_numpy().tolist() == [["a/b/c", "a/b", "c"]]
    assert keys_of(newer).to_numpy().tolist() == [['a/"b/c"', "a", "b/c"]]


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "7"],
        ["1", "2"],
        np.array([3, -1], np.int16),
        np.array([2**63 + 1, 5], np.uint64),
        pd.array([3, None], "Int64"),
        ["x", None],
        [0.5, 2.0],
        [True, False],
        [Decimal("1.50"), Decimal("2.25")],
        [datetime.date(2020, 1, 2), datetime.date(2021, 1, 2)],
        pd.date_range("2020", periods=2, tz="Asia/Tokyo"),
        pd.Categorical(["S", "L"], ["S", "M", "L"], ordered=True),
        pd.Categorical([20, 10]),
    ],
    ids=lambda cells: str(list(cells)),
)
def test_a_key_keeps_its_type_also_in_the_copy_of_the_data(cells, tmp_path):
    frame = panel(shop=["a", "a"], key=cells)
    spec = DataSpec(time="month", value="units", id=("shop", "key"))
    for data in (load(spec, source=frame), load(snapshot(spec, frame, tmp_path), base=tmp_path)):
        pd.testing.assert_series_equal(keys_of(data)["key"], pd.Series(cells, name="key"))


@pytest.mark.parametrize(
    "text",
    [
        "shop,code,year,units\n5,007,2020,1\n5,007,2021,2\n6,8,2020,1\n6,8,2021,2\n",
        "shop,code,2020,2021,2022\n5,007,1,2,3\n6,8,1,2,3\n",
    ],
    ids=["long", "rows"],
)
def test_in_a_text_file_whole_numbers_are_numbers_and_codes_keep_their_zeros(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    keys = keys_of(load(DataSpec(path="a.csv", id=("shop", "code")), base=tmp_path))
    assert keys.to_dict("list") == {
        "unique_id": ["5/007", "6/8"],
        "shop": [5, 6],
        "code": ["007", "8"],
    }


def test_data_without_such_keys_gets_no_columns():
    frame = panel(unique_id=[1, 2])
    unnamed = frame.set_index(["unique_id", "month"]).rename_axis([None, None])["units"]
    for source in (frame, unnamed, {"a": [1, 2], "b": [3, 4]}, np.ones((4, 2)), [1, 2, 3]):
        assert list(keys_of(load(DataSpec(), source=source))) == ["unique_id"]


def test_a_renamed_key_does_not_displace_another():
    data = read(panel(unique_id=["a"], unique_id_key=["b"]), "unique_id", "unique_id_key")
    assert keys_of(data).iloc[0].to_dict() == {
        "unique_id": "a/b",
        "unique_id_key_key": "a",
        "unique_id_key": "b",
    }


@pytest.mark.parametrize(
    ("start", "frequency", "zone"),
    [
        ("2020-10-24 20:00", "h", "Europe/Berlin"),  # 02:00 comes twice
        ("2020-03-07 22:00", "h", "America/New_York"),
        ("2020-03-23", "D", "Europe/Berlin"),
        ("2020-01-01", "15min", "-03:30"),
        ("2020-01-01", "MS", "UTC"),
        ("2020-01-01", "250ms", None),
        ("2020-01-31", "ME", None),
    ],
)
def test_timestamps_continue_the_data_in_its_zone(start, frequency, zone):
    times = pd.date_range(start, periods=12, freq=frequency, tz=zone, unit="us")
    data = load(DataSpec(), source=pd.Series([1, 3, 2, 5, 4], times[:5]))
    table = pd.DataFrame({"unique_id": "value", "ds": data.calendars[0].labels(np.arange(12))})
    stamps = labelled(table, data, timestamps=True)["timestamp"]
    pd.testing.assert_series_equal(stamps, pd.Series(times, name="timestamp"))


def test_a_study_gives_timestamps_in_its_tables_and_from_its_saved_model():
    times = pd.date_range("2020-03-28", periods=27, freq="h", tz="Europe/Berlin", unit="us")
    source = pd.Series(np.arange(25) / 7 % 1, times[:25])
    result = run(data=source, model="naive", horizon=2, holdout=2, timestamps=True)
    for table in (result.forecast, load_model("run").predict()):
        assert (list(table)[-1], table["timestamp"].tolist()) == ("timestamp", list(times[25:]))
    assert result.holdout["timestamp"].tolist() == list(times[23:25])
    assert "timestamp" not in result.model.predict(timestamps=False)


def test_timestamps_need_dates():
    with pytest.raises(InputError, match="timestamps: The data has no dates"):
        run(model="naive", timestamps=True)
    with pytest.raises(InputError, match="no dates to give as timestamps"):
        run(model="naive").model.predict(timestamps=True)
