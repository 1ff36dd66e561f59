import numpy as np
import pandas as pd
import pytest

from data.views import ahead, dated, values, warnings


def check(read, stamps, given, steps=8):
    """Read the first `given` times, and expect the forecast's to be those that follow."""
    data = read(dated(stamps[:given]))
    assert list(pd.to_datetime(ahead(data, steps))) == list(stamps[given : given + steps])
    assert [value for value in values(data) if value is not None] == list(range(given))
    return data


def paydays():
    days = pd.date_range("2021", "2024", freq="SME")
    return pd.DatetimeIndex([pd.offsets.BDay().rollback(day) for day in days])


DAYS = pd.date_range("2023-01-02", "2024-12-31")
THIRD_MONDAYS = pd.date_range("2021", "2024", freq="WOM-3MON")
HOURS = pd.date_range("2024-03-04", periods=24 * 7 * 30, freq="h")


@pytest.mark.parametrize(
    ("stamps", "season"),
    [
        (pd.date_range("2021", "2024", freq="SMS"), 24),
        (pd.date_range("2021", "2024", freq="SME"), 24),
        (pd.date_range("2021", "2024", freq="SMS-16").delete(7), 24),
        (paydays(), 24),
        (pd.date_range("2021", "2024", freq="WOM-1MON").union(THIRD_MONDAYS), 24),
        (DAYS[DAYS.day.isin([1, 11, 21])], 36),
        (pd.date_range("2021", "2024", freq="14D"), 26),
        (DAYS[DAYS.weekday.isin([0, 2, 4])], 3),
        (DAYS[DAYS.weekday.isin([0, 3])], 2),
    ],
)
def test_set_days_of_the_month_or_week(read, stamps, season):
    data = check(read, stamps, 51)
    assert data.series[0].seasons == (season,)
    assert not warnings(data)
    newer = read(dated(stamps[51:53]), like=data)
    assert (newer.series[0].offset, ahead(newer, 1)) == (len(data.series[0]), [f"{stamps[53]:%F}"])


@pytest.mark.parametrize("weeks", [2, 5])
@pytest.mark.parametrize("closing", [[17] * 5 + [12, 0], [17, 17, 12, 21, 17, 0, 0]])
def test_opening_hours_that_differ_by_weekday(read, closing, weeks):
    stamps = HOURS[(HOURS.hour >= 9) & (HOURS.hour <= np.array(closing)[HOURS.weekday])]
    week = len(stamps) // 30
    data = check(read, stamps, weeks * week, steps=2 * week)
    assert (data.series[0].seasons, data.series[0].observed.all()) == ((week,), True)


def test_opening_hours_that_changed(read):
    stamps = HOURS[(HOURS.hour >= 9) & (HOURS.hour < np.where(HOURS < "2024-06", 20, 17))]
    check(read, stamps, len(stamps) - 100, steps=100)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("012345", "01234"),
        ("01234", "012345"),
        ("0123456", "01234"),
        ("01234", "0123456"),
        ("01234", "12345"),
        ("024", "13"),
        ("5", "6"),
        ("0", "3"),
        ("4", "0"),
    ],
)
def test_a_weekly_schedule_that_changed(read, before, after):
    stamps = DAYS[[str(d.weekday()) in (before if str(d) < "2024-06" else after) for d in DAYS]]
    data = check(read, stamps, int((stamps < "2024-09-15").sum()))
    assert data.series[0].season == (52 if len(before) == 1 else len(set(before + after)))


def test_twice_a_week_that_became_once(read):
    stamps = DAYS[(DAYS.weekday == 1) | ((DAYS.weekday == 4) & (DAYS < "2024-06"))]
    check(read, stamps, int((stamps < "2024-09-15").sum()))


def test_a_day_of_the_month_that_changed(read):
    months = pd.date_range("2020", periods=48, freq="MS")
    check(read, months[:34].append(months[34:] + pd.Timedelta(days=14)), 40)


@pytest.mark.parametrize(("frequency", "size"), [("D", 30), ("D", 800), ("h", 700), ("h", 1500)])
def test_values_missing_at_random_close_nothing(read, frequency, size):
    stamps = pd.date_range("2022", periods=size + 200, freq=frequency)
    for seed, share in enumerate([0.02, 0.05, 0.1, 0.2]):
        kept = np.random.default_rng(seed).random(size) > share
        data = read(dated(stamps[:size][np.r_[kept[:-1], True]]))
        assert list(pd.to_datetime(ahead(data, 200))) == list(stamps[size:])
