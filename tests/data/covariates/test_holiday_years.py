"""Years and regions for which the holidays package has less than a user expects."""

import holidays
import numpy as np
import pandas as pd
import pytest

from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load


def daily(first, last, code, future=0, **options):
    days = pd.date_range(first, last)
    frame = pd.DataFrame({"ds": days, "y": np.arange(len(days))})
    return load(DataSpec(holidays=code, **options), source=frame, future=future)


def marked(data):
    flags = data.series[0].known[:, 0]
    return set(data.calendars[0].labels(np.flatnonzero(flags)).tolist())


def test_a_history_from_before_the_calendar():
    first = holidays.ES.start_year
    span = (f"{first - 2}-01-01", f"{first + 1}-12-31")
    with pytest.raises(InputError, match=rf"{first - 2} to {first - 1}.*--start\) to {first}"):
        daily(*span, "ES")
    assert f"{first}-12-25" in marked(daily(*span, "ES", start=first))


def test_a_forecast_beyond_the_calendar():
    last = holidays.LK.end_year
    data = daily(f"{last - 1}-01-01", f"{last}-12-24", "LK", future=7)
    assert f"{last}-12-25" in marked(data)
    with pytest.raises(InputError, match=f"LK are not known for {last + 1}"):
        data.with_future(8)


def test_a_year_without_its_movable_holidays():
    with pytest.raises(InputError, match="IN are not known for 1990"):
        daily("1990-01-01", "1990-12-31", "IN")


@pytest.mark.parametrize(
    ("code", "day", "is_holiday"),
    [
        ("GB", "2024-04-01", True),  # Easter Monday
        ("GB", "2024-08-26", True),  # the late summer bank holiday
        ("GB", "2024-07-12", False),  # Northern Ireland's alone
        ("GB-SCT", "2024-04-01", False),
        ("CH", "2024-03-29", True),  # Good Friday
        ("CA", "2024-10-14", True),  # Thanksgiving
        ("DE", "2024-05-30", False),  # Corpus Christi, in a minority of states
    ],
)
def test_a_country_has_the_holidays_of_most_of_its_regions(code, day, is_holiday):
    assert (day in marked(daily("2024-01-01", "2024-12-31", code))) == is_holiday
