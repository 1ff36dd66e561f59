"""Ids that look alike are one, and ids that differ in any digit are two."""

import pandas as pd
import pytest

from data.views import ids, values
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load


def panel(names, start="2024-01-01"):
    days = pd.date_range(start, periods=len(names))
    return pd.DataFrame({"unique_id": names, "ds": days, "y": range(len(names))})


@pytest.mark.parametrize(
    "other",
    [
        "Milk\xa01l",
        "Milk\u202f1l",
        "Milk\u30001l",
        "Milk  1l",
        "Milk 1l\xa0",
        "\u200eMi\xadlk 1l\u200b",
    ],
)
def test_an_invisible_difference_does_not_split_an_id(read, other):
    frame = panel([other, "Milk 1l", other, "Milk 1l"])
    for data in (read(frame.to_csv(index=False)), load(DataSpec(), source=frame)):
        assert ids(data) == ["Milk 1l"]
        assert values(data) == [0, 1, 2, 3]


def test_an_id_with_one_spelling_keeps_it():
    assert ids(load(DataSpec(), source=panel(["Milk\xa01l"] * 3))) == ["Milk\xa01l"]


def test_newer_rows_find_their_saved_series_however_it_is_spaced():
    saved = load(DataSpec(), source=panel(["Milk 1l"] * 3 + ["Tea\xa0bags"] * 3))
    newer = panel(["Milk\xa01l", "Tea bags"], start="2024-01-07")
    assert ids(load(DataSpec(), source=newer, like=saved)) == ["Milk 1l", "Tea\xa0bags"]


def test_long_ids_that_pandas_made_floats_keep_their_digits():
    frame = panel([4006381333931.0] * 2 + [4006381333948.0] * 2)
    assert ids(load(DataSpec(), source=frame)) == ["4006381333931", "4006381333948"]


def test_stores_whose_times_never_overlap_need_an_answer(read):
    text = (
        panel(["old"] * 6 + ["new"] * 6).rename(columns={"unique_id": "Store"}).to_csv(index=False)
    )
    with pytest.raises(InputError, match=r"'Store' names 'old', 'new'.*--id.*--duplicates"):
        read(text)
    assert ids(read(text, id="Store")) == ["old", "new"]
    assert values(read(text, duplicates="sum")) == list(range(12))
    assert ids(read(text.replace("Store", "status"))) == ["y"]
