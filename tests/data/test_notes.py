"""The reader's notes have codes and levels, and one finding in many series is one note."""

import pandas as pd

from data.views import codes, dated, monthly, warnings
from tsforecast._base.notes import Level, collect_notes
from tsforecast.data import DataSpec, load

MONTHS = pd.date_range("2020-01-01", periods=24, freq="MS")


def test_ordinary_input_gives_only_details(read):
    days = pd.date_range("2024-01-01", periods=28)
    rows = "".join(f"{day:%F};{day.day},5;{day.day % 2};north\n" for day in days)
    data = read(
        "day;units;promo;region\n" + rows,
        every="week",
        duplicates="sum",
        exogenous={"known": "promo", "static": "region"},
    )
    assert {"separator", "roles", "covariate", "rounding", "frequency"} <= set(codes(data))
    assert {note.level for note in data.notes} == {Level.DETAIL}


def test_skipped_lines_are_more_than_a_detail(read):
    data = read("Monthly report\n\n" + monthly([1, 2, 3]))
    assert [note.level for note in data.notes if note.code == "separator"] == [Level.INFO]


def test_a_finding_in_many_series_is_one_note_that_names_them():
    ids = [f"shop {number}" for number in range(20)]
    frame = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": MONTHS, "y": 100.0}) for name in [*ids, "whole"]
    )
    frame.loc[(frame.ds == MONTHS[5]) & (frame.unique_id != "whole"), "y"] = None
    data = load(DataSpec(), source=frame)
    (gaps,) = [note for note in data.notes if note.code == "missing-values"]
    assert gaps.series == tuple(ids)
    assert "scored: 20," in gaps and gaps.endswith("and 12 more.")


def test_a_warning_is_marked_once(read):
    data = read(dated(["2020-01-01", "2020-01-04", "2020-03-01", "2020-03-19", "2021-01-01"]))
    (warning,) = warnings(data)
    assert warning.code == "mostly-missing"
    assert warning == f"Warning: {warning.text}" and not warning.text.startswith("Warning")


def test_the_notes_go_to_the_dataset_and_not_to_the_caller(read):
    with collect_notes() as outer:
        data = read(monthly([1, "", 3]))
    assert "missing-values" in codes(data)
    assert outer == []
