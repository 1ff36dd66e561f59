"""Series with the same times share their calendar, and each still reads as it would alone."""

import numpy as np
import pandas as pd
import pytest

from data.views import ahead, times, values
from tsforecast.data import DataSpec, load

WEEKDAYS = pd.bdate_range("2021-01-04", "2023-12-15")
TIMES = {
    "months": pd.date_range("2015-01-01", periods=72, freq="MS"),
    "closed at Christmas": WEEKDAYS[~((WEEKDAYS.month == 12) & WEEKDAYS.day.isin([27, 28]))],
    "hours with a zone": pd.date_range("2024-03-28", periods=200, freq="h", tz="Europe/Berlin"),
}


def panel(stamps):
    generator = np.random.default_rng(0)
    frames = {}
    for name in ("a", "b", "with a gap", "ends early", "starts late"):
        level = 100 + 50 * (stamps.dayofweek == 0) + generator.normal(size=len(stamps))
        frames[name] = pd.DataFrame({"unique_id": name, "ds": stamps, "y": level})
    frames["with a gap"].loc[20, "y"] = np.nan
    frames["ends early"].loc[len(stamps) - 3 :, "y"] = np.nan
    frames["starts late"] = frames["starts late"][5:]
    return frames


@pytest.mark.parametrize("stamps", TIMES.values(), ids=TIMES)
def test_each_series_of_a_panel_reads_as_it_does_alone(stamps):
    frames = panel(stamps)
    together = load(DataSpec(), source=pd.concat(frames.values()))
    assert together.calendars[0] is together.calendars[1] is together.calendars[2]
    for index, frame in enumerate(frames.values()):
        alone = load(DataSpec(), source=frame)
        assert values(together, index) == values(alone)
        assert times(together, index) == times(alone)
        assert ahead(together, 15, index) == ahead(alone, 15)
        assert np.array_equal(together.series[index].clock, alone.series[0].clock)


def test_a_planned_row_opens_a_closed_day_only_for_its_series():
    stamps = TIMES["closed at Christmas"].append(pd.bdate_range("2023-12-18", "2023-12-29"))
    frames = panel(stamps)
    for frame in frames.values():
        frame["price"] = 1.0
        frame.loc[frame.ds >= "2023-12-18", "y"] = np.nan
    planned = frames["a"]
    closed = frames["b"][~frames["b"].ds.isin(pd.to_datetime(["2023-12-27", "2023-12-28"]))]
    data = load(DataSpec(exogenous={"known": "price"}), source=pd.concat([planned, closed]))
    assert "2023-12-27" in ahead(data, 8, 0)
    assert "2023-12-27" not in ahead(data, 8, 1)


def test_small_sales_omit_their_zeros_though_a_series_with_the_same_times_does_not():
    generator = np.random.default_rng(0)
    days = pd.date_range("2023-01-01", periods=400)[generator.random(400) > 0.06]
    large = pd.DataFrame({"unique_id": "large", "ds": days, "sales": 500})
    small = large.assign(unique_id="small", sales=generator.integers(1, 4, len(days)))
    assert not load(DataSpec(value="sales"), source=large).schema.omits_zeros
    assert load(DataSpec(value="sales"), source=pd.concat([large, small])).schema.omits_zeros
