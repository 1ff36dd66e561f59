"""The vectorised features, against plain loops and against one row at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tsforecast.data import DataSpec, load
from tsforecast.plugin import Series
from tsforecast_builtin.features import averages, dates
from tsforecast_builtin.features.layout import Layout
from tsforecast_builtin.features.sample import draw


def rich_series(frequency, count):
    """With gaps, holidays, and known, past and text covariates."""
    rng = np.random.default_rng(0)
    times, driver = (
        pd.date_range("2015-01-05", periods=count, freq=frequency),
        rng.random(count + 3),
    )
    values = 50 + 9 * (times.weekday > 4) + 30 * (times.month == 12) + 9 * driver[:-3]
    values = np.where(rng.random(count) < 0.05, np.nan, values + rng.normal(size=count))
    table = pd.DataFrame({"ds": times, "y": values, "heat": rng.normal(size=count)})
    table = table.assign(offer=rng.choice(["a", "b", "c"], count), visits=driver[3:])
    covariates = {"known": ["heat", "offer"], "past": ["visits"]}
    spec = DataSpec(time="ds", value="y", exogenous=covariates, holidays="DE")
    return load(spec, source=table).series[0]


@pytest.mark.parametrize(("frequency", "count"), [("D", 2200), ("h", 6000), ("W", 200), ("MS", 90)])
def test_many_rows_equal_single_rows_with_another_future(frequency, count):
    series, rng = rich_series(frequency, count), np.random.default_rng(1)
    layout = Layout.of([series], 20)
    origins = np.r_[1, 2, 5, 30, count - 30, rng.integers(3, count - 30, 10)]
    leads = rng.integers(1, 25, len(origins))
    together = layout.rows(series, origins, leads)
    for row, origin in enumerate(origins):
        later = np.arange(len(series)) >= origin
        other = replace(
            series, values=series.values + 99 * later, past=series.past + later[:, None]
        )
        alone = layout.rows(other, origins[[row]], leads[[row]])
        assert alone.X[0] == pytest.approx(together.X[row], abs=1e-5)
        assert alone.level[0] == pytest.approx(together.level[row])
        assert alone.scale[0] == pytest.approx(together.scale[row])


@pytest.mark.parametrize(("origin", "lead"), [(900, 1), (1000, 7), (1141, 17)])
def test_features_equal_their_definitions(origin, lead):
    series = rich_series("D", 1200)
    rows = Layout.of([series], 20).rows(series, np.array([origin]), np.array([lead]))
    found = {feature.name: feature.values[0] for feature in rows.features}
    y, heat = np.where(series.observed, series.values, np.nan), series.known[:, 0]
    target = origin + lead - 1

    def before(values, end, count):
        return np.nanmean(values[end - count : end])

    def in_phase(values, position, end, count):
        return np.array([values[i] for i in range(position, -1, -7) if i < end][:count])

    def distance(count):
        return np.nanmean([abs(y[i] - before(y, i, 14)) for i in range(origin - count, origin)])

    def departure(values, position, end):
        return values[position] - np.nanmean(in_phase(values, position, end, 8))

    level, scale = before(y, origin, 14), 0.6 * distance(56) + 0.4 * distance(448)
    seen = np.where(series.observed, heat[: len(y)], np.nan)
    steps = [i for i in range(7, origin) if np.isfinite(in_phase(y, i, i, 8)).any()]
    x, z = (np.array([departure(values, i, i) for i in steps]) for values in (seen, y))
    unusual = heat[target] - np.nanmean(in_phase(seen, target, origin, 8))
    expected = {
        "mean 4": (before(y, origin, 28) - level) / scale,
        "median 4": (np.nanmedian(y[origin - 28 : origin]) - level) / scale,
        "season 7 median 16": (np.nanmedian(in_phase(y, target, origin, 16)) - level) / scale,
        "season 7 mean": (np.nanmean(in_phase(y, target, origin, 8)) - level) / scale,
        "number 'heat' over recent": heat[target] - before(heat, origin, 14),
        "number 'heat' effect": np.nansum(x * z) / np.nansum(x * x) * unusual / scale,
        "weekday": target % 7,
    }
    assert rows.scale[0] == pytest.approx(scale)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_the_same_date_in_earlier_months():
    times = pd.date_range("2019-01-01", "2024-12-31")
    targets = np.flatnonzero((times.year == 2024) & (times.day <= 27))
    found = dates.same_date(times.to_numpy(), targets, np.array([1, 12, 48]))
    for column, months in zip(found.T, (1, 12, 48), strict=True):
        assert (times[column] == times[targets] - pd.DateOffset(months=months)).all()
    assert dates.same_date(times.to_numpy(), np.array([58]), np.array([1])) == 30  # last days
    assert dates.same_date(times.to_numpy(), np.array([40]), np.array([12])) < 0


def test_averages_skip_missing_values():
    rng = np.random.default_rng(0)
    table = np.where(rng.random((50, 6)) < 0.3, np.nan, rng.normal(size=(50, 6)))
    assert averages.median(table) == pytest.approx(np.nanmedian(table, axis=1))
    assert averages.mean(table) == pytest.approx(np.nanmean(table, axis=1))
    values = table.ravel()
    plain = [np.nanmean(values[end - 45 : end : 5]) for end in range(45, 305)]
    assert averages.Trailing(values, 5).mean(np.arange(45, 305), 9) == pytest.approx(plain)


def test_the_sample_is_bounded_and_meets_every_phase():
    series = Series.of(np.resize([1.0, 5, 2, 9], 200_000), seasons=[4])
    sample = draw(Layout.of([series], 4), [series], 2000)
    assert len(sample.y) == 2000
    assert np.unique(sample.y.round(3), return_counts=True)[1].min() > 400
