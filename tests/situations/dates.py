"""Moving holidays, working days, month ends, fiscal months and clock changes."""

import holidays
import numpy as np
import pandas as pd

from situations import Case, near

WEEK = np.array([1.0, 1.0, 1.0, 1.05, 1.2, 1.35, 0.8])


def dated(truth, horizon, rng, noise, tolerance, **options):
    """A case from the truth by time, whose last horizon is to be forecast."""
    history = truth[:-horizon] * rng.normal(1, noise, len(truth) - horizon)
    table = pd.DataFrame({"ds": history.index, "y": history.to_numpy()})
    return Case(table, horizon, near(truth[-horizon:], tolerance), options)


def days_until(end, years):
    return pd.date_range(end=end, periods=round(365 * years))


def feast(country, name, years=range(2000, 2030)):
    """The first day of a holiday in each year."""
    calendar = holidays.country_holidays(country, years=years, observed=False, language="en_US")
    days = pd.DatetimeIndex(sorted(calendar.get_named(name, "istartswith")))
    return days[days.to_series().diff().fillna(pd.Timedelta(days=365)).dt.days > 30]


def around(days, feasts, first, last):
    return days.isin([day + pd.Timedelta(days=n) for day in feasts for n in range(first, last + 1)])


def ramadan(rng, length=1.0, noise=1.0):
    country = rng.choice(["SA", "AE", "EG", "TR"])
    eid = feast(country, "Eid al-Fitr")
    days = days_until(eid[rng.integers(21, 25)] + pd.Timedelta(days=10), 4.2 * length)
    factor = np.where(around(days, eid, -30, -1), rng.choice([0.55, 1.6]), 1)
    truth = pd.Series(200 * WEEK[days.weekday] * factor, days)
    return dated(truth, 56, rng, 0.04 * noise, 0.12, holidays=country)


def eid_in_months(rng, length=1.0, noise=1.0):
    country = rng.choice(["ID", "SA", "TR"])
    days = pd.date_range(f"{2025 - round(10 * length)}", "2025-07-31")
    daily = np.where(
        around(days, feast(country, "Eid al-Fitr"), -rng.choice([14, 30]), -1), 250, 100
    )
    growth = rng.choice([1, 1.05]) ** (np.arange(len(days)) / 365)
    truth = pd.Series(daily * growth, days).resample("MS").sum()
    return dated(truth, 7, rng, 0.02 * noise, 0.13, holidays=country)


def lunar_new_year(rng, length=1.0, noise=1.0):
    country, name = [("CN", "Chinese New Year ("), ("SG", "Chinese New Year")][rng.integers(2)]
    new_year = feast(country, name)
    days = days_until(new_year[rng.integers(23, 26)] + pd.Timedelta(days=24), 3.7 * length)
    rush = np.where(around(days, new_year, -rng.integers(8, 18), -2), 1.6, 1)
    lull = np.where(around(days, new_year, -1, rng.integers(4, 10)), 0.3, 1)
    truth = pd.Series(300 * WEEK[days.weekday] * rush * lull, days)
    return dated(truth, 49, rng, 0.04 * noise, 0.15, holidays=country)


def christmas_week(rng, length=1.0, noise=1.0):
    code = rng.choice(["DE-HH", "GB-ENG", "US-NY", "FR-75"])
    country, region = code.split("-")
    region = None if country == "FR" else region
    days = days_until("2025-01-07", 4 * length + 0.1)
    calendar = holidays.country_holidays(country, region, years=range(2000, 2030))
    is_off = (days.weekday > 4) | days.isin(pd.to_datetime(list(calendar)))
    is_quiet = (days.month == 12) & (days.day >= 24)
    truth = pd.Series(np.select([is_off, is_quiet], [100, 400], 1000), days)
    return dated(truth, 21, rng, 0.04 * noise, 0.25, holidays=code if region else country)


def working_days(rng, length=1.0, noise=1.0):
    country, region = [("GB", "ENG"), ("DE", "BY"), ("US", "NY")][rng.integers(3)]
    days = pd.date_range(f"{2024 - round(7 * length)}", "2024-12-31")
    calendar = holidays.country_holidays(country, region, years=range(2000, 2030))
    is_open = (days.weekday < 5) & ~days.isin(pd.to_datetime(list(calendar)))
    truth = pd.Series(500.0 * is_open, days).resample("MS").sum()
    return dated(
        truth, 12, rng, 0.01 * noise, 0.025 * max(noise, 1), holidays=f"{country}-{region}"
    )


def saturdays(rng, length=1.0, noise=1.0):
    days = pd.date_range(f"{2024 - round(7 * length)}", "2024-12-31")
    truth = pd.Series(np.where(days.weekday == 5, 600.0, 100), days).resample("MS").sum()
    return dated(truth, 12, rng, 0.01 * noise, 0.025 * max(noise, 1))


def leap_month_end(rng, length=1.0, noise=1.0):
    days = days_until("2024-03-05", 2.5 * length)
    truth = pd.Series(np.where(days.is_month_end, 250.0, 100), days)
    return dated(truth, 21, rng, 0.04 * noise, 0.1)


def fiscal_months(rng, length=1.0, noise=1.0):
    weeks = np.resize(np.roll([4, 4, 5], rng.integers(3)), round(48 * length) + 12)
    starts = pd.Timestamp("2019-01-06") + pd.to_timedelta(7 * (weeks.cumsum() - weeks), "D")
    truth = pd.Series(weeks * np.resize(rng.uniform(200, 320, 12), len(weeks)), starts)
    case = dated(truth, 12, rng, 0.02 * noise, 0.1)
    return Case(case.table, 12, lambda t: case.is_right(t) and list(t.index) == list(starts[-12:]))


def clock_change(rng, length=1.0, noise=1.0):
    changes = [("Europe/Berlin", "03-31"), ("Europe/London", "10-27"), ("America/Denver", "03-10")]
    zone, date = changes[rng.integers(3)]
    end = pd.Timestamp(f"2024-{date}", tz=zone) + pd.Timedelta(days=rng.integers(2, 6))
    hours = pd.date_range(end=end, periods=round(1080 * length), freq="h")
    truth = pd.Series(np.where((hours.hour >= 8) & (hours.hour < 17), 200.0, 50), hours)
    return dated(truth, 48, rng, 0.03 * noise, 0.2)


KINDS = [
    ramadan,
    eid_in_months,
    lunar_new_year,
    christmas_week,
    working_days,
    saturdays,
    leap_month_end,
    fiscal_months,
    clock_change,
]
