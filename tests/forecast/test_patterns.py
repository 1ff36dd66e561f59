import numpy as np
import pandas as pd
import pytest

import situations
from helpers import frame, study
from situations import seasons, trend
from tsforecast import auto, load_model
from tsforecast.forecast.patterns.candidates import Smoothing
from tsforecast.forecast.patterns.contest import _to_errors, plain_patterns

KINDS = trend.KINDS + seasons.KINDS
# The other kinds are long enough at a third of their length, which is quicker.
WHOLE = ("compound_growth", "plateau", "under_two_years", "rows_only_in_season")


def noisy(truth, seed=0):
    return truth * np.random.default_rng(seed).normal(1, 0.02, len(truth))


def run(series, out="run", patterns=True, **keys):
    keys = {"data": {"frame": frame(series), "season": 7}, "horizon": 7, "holdout": 40, **keys}
    written = study(model="seasonal_naive", search=None, ensemble={"patterns": patterns}, **keys)
    return written.run(out, workers=0, report=False)


def dropped(since, length=160):
    """A weekly pattern whose level halved so many values before the end, and a week more."""
    truth = 100 * np.resize(trend.WEEK, length + 7)
    truth[length - since :] /= 2
    return noisy(truth[:length]), truth[length:]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_auto_forecasts_what_a_person_sees_at_a_glance(kind):
    case = kind(np.random.default_rng(0), length=1 if kind.__name__ in WHOLE else 1 / 3)
    assert case.is_right(situations.forecast(case, effort="fast"))


def forecast_of(truth, frequency, horizon, noise):
    """By `auto`, for the last values of the truth, from the others with this share of noise."""
    values = truth * np.random.default_rng(1).normal(1, noise, len(truth))
    dates = pd.date_range("2020-01-05", periods=len(truth), freq=frequency)
    table = pd.DataFrame({"date": dates, "y": values})[:-horizon]
    written = auto(table, horizon, effort="fast", overrides={"tracking": False})
    return written.run("run", workers=0, report=False).forecast


def test_a_weekly_peak_that_was_seen_twice_in_under_two_years_keeps_its_height():
    truth = 100 + 900 * np.exp(-(((np.arange(147) % 52 - 28) / 5) ** 2))
    forecast = forecast_of(truth, "W", 52, noise=0.07)
    assert forecast["forecast"].to_numpy() == pytest.approx(truth[-52:], rel=0.15)


@pytest.mark.parametrize(
    ("truth", "frequency", "horizon"),
    [
        (800 / (1 + np.exp((32 - np.arange(72)) / 4.5)), "MS", 12),
        (300 * 1.025 ** np.arange(110), "W", 20),
    ],
    ids=["plateau", "growth"],
)
def test_a_patterns_interval_is_about_as_wide_as_its_noise(truth, frequency, horizon):
    forecast = forecast_of(truth, frequency, horizon, noise=0.03)
    ideal = 2 * 1.28 * 0.03 * truth[-horizon:]
    assert 0.75 < np.median((forecast["hi_80"] - forecast["lo_80"]) / ideal) < 2.5


@pytest.mark.parametrize(("noise", "is_followed"), [(0.05, True), (0.25, False)])
def test_growth_is_extrapolated_only_if_it_is_steady(noise, is_followed):
    histories = 1.06 ** np.arange(72) * np.random.default_rng(0).lognormal(0, noise, (10, 72))
    followed = [pattern for _, pattern, *_ in plain_patterns(histories, 12, 12)]
    assert followed.count("compound growth or decay") == 10 * is_followed


def test_the_errors_are_those_of_exponential_smoothing():
    values = np.random.default_rng(0).normal(size=30)
    level = slope = 0
    season = np.zeros(4)
    errors = []
    for time, value in enumerate(values):
        errors.append(value - level - 0.9 * slope - season[time % 4])
        level += 0.9 * slope + 0.5 * errors[-1]
        slope = 0.9 * slope + 0.2 * errors[-1]
        season[time % 4] += 0.1 * errors[-1]
    assert _to_errors(Smoothing(0.5, 0.2, 0.1), 4)[:30, :30] @ values == pytest.approx(errors)


def test_ordinary_series_and_passing_events_keep_the_models_forecast():
    rng = np.random.default_rng(0)
    week = np.resize(trend.WEEK, 420)
    each_summer = np.where(np.arange(420) % 365 // 28 == 1, 50, 100)
    series = {
        f"walk {n}": (300 + rng.normal(0, 3, 420).cumsum()) * noisy(week, n) for n in range(8)
    }
    series |= {
        "line": noisy(np.linspace(100, 900, 420) * week),
        "noise": rng.lognormal(4, 0.5, 420),
        "a low week": dropped(7, 420)[0],
        "low each summer": noisy(each_summer * week),
    }
    assert run(series).forecast.equals(run(series, "plain", patterns=False).forecast)


def test_each_origin_of_the_holdout_decides_from_its_own_past():
    values, _ = dropped(30)
    other = np.r_[values[:-8], 3 * values[-8:]]
    plain = run({"a": values}, "plain", patterns=False).holdout["forecast"]
    followed = run({"a": values}).holdout["forecast"]
    changed = run({"a": other}, "changed").holdout["forecast"]
    assert followed[:70].equals(plain[:70]) and (followed[-14:] != plain[-14:]).all()
    assert followed[:-14].equals(changed[:-14])


def test_a_saved_model_follows_a_change_in_newer_data_and_explains_it():
    values, truth = dropped(21)
    run({"a": values[:130]})
    model = load_model("run")
    newer = frame({"a": values})
    with pytest.warns(UserWarning, match="plainly shows a new level"):
        forecast = model.predict(newer)["forecast"].to_numpy()
        parts = model.explain(newer)
    assert forecast == pytest.approx(truth, rel=0.015)
    assert "pattern" in parts
    assert parts.select_dtypes(float).sum(axis=1).to_numpy() == pytest.approx(forecast)


def test_a_change_that_a_known_covariate_may_explain_is_left_to_the_models():
    values, _ = dropped(21)
    table = pd.DataFrame({"y": [*values, *[None] * 7], "works": [0] * 139 + [1] * 21 + [0] * 7})
    data = {"frame": table, "value": "y", "season": 7, "exogenous": {"known": ["works"]}}
    assert run({"a": values}, data=data).forecast["forecast"].tolist() == values[-7:].tolist()
