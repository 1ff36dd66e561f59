import numpy as np
import pandas as pd
import pytest

from tsforecast.data import DataSpec, load


def next_date(times):
    sales = np.random.default_rng(0).normal(100, 9, len(times)).round()
    dataset = load(DataSpec(absent="gap"), source=pd.DataFrame({"ds": times, "sales": sales}))
    calendar = dataset.calendars[0]
    end = len(dataset.series[0])
    return calendar.labels(end + calendar.open_steps(end, 1))[0][:10]


def in_months(months, frequency="D", first="2020", last="2023-12-31"):
    times = pd.date_range(first, last, freq=frequency)
    return times[times.month.isin(months)]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (in_months([2, 3, 4]), "2024-02-01"),
        (in_months([2, 3, 4], first="2022"), "2024-02-01"),
        (in_months([2, 3, 4], "B"), "2024-02-01"),
        (in_months([6], "h"), "2024-06-01"),
        (in_months([11, 12, 1], first="2021-11", last="2024-01-31"), "2024-11-01"),
        (in_months([5, 6, 7, 8, 9], "MS"), "2024-05-01"),
        (in_months([5, 6, 7], "W"), "2024-04-28"),
    ],
)
def test_the_forecast_begins_with_the_next_season(times, expected):
    assert next_date(times) == expected


def test_one_outage_is_no_off_season():
    days = pd.date_range("2022-01-01", "2023-05-31")
    assert next_date(days[~days.month.isin([6, 7, 8])]) == "2023-06-01"


def test_scattered_gaps_that_meet_by_chance_are_no_off_season():
    months = pd.date_range("2021-01-01", "2023-12-01", freq="MS")
    assert next_date(months.delete([3, 7, 12, 17, 20, 24, 26, 30])[1:]) == "2024-01-01"
