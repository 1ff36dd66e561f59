import numpy as np
import pandas as pd
import pytest

from helpers import wave
from tsforecast import auto

CALENDAR_MODELS = ["structural", "direct", "boosted"]


def daily(values, start="2021-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values)))


def models_of(study):
    """The names of the searched models, and of the partners."""
    keys = study._config.written()
    searched = keys["model"].get("choice", [keys["model"]])
    return [[each["name"] for each in group] for group in (searched, keys["ensemble"]["partners"])]


def test_daily_data_gets_the_calendar_models_and_monthly_data_does_not():
    partners = ["pooled", "ets", "theta"]
    assert models_of(auto(daily(wave(1100, season=7)), 7)) == [CALENDAR_MODELS, partners]
    monthly = pd.Series(wave(100), pd.date_range("2015", periods=100, freq="MS"))
    assert models_of(auto(monthly, 7)) == [["pooled"], ["ets", "theta"]]


def test_a_released_override_of_the_model_still_applies():
    study = auto(daily(wave(100, season=7)), 7, overrides={"model.lags": 7})
    assert study._config.written()["model"]["lags"] == 7


def test_no_note_claims_a_metric_that_was_overridden():
    sales = 4.0 * (np.random.default_rng(0).random(100) < 0.25)
    assert "rmsse" in " ".join(auto(sales, 7)._config.notes)
    assert "rmsse" not in " ".join(auto(sales, 7, overrides={"metric": "mae"})._config.notes)


def test_a_peak_on_the_same_dates_each_year_is_forecast_on_those_dates():
    days = pd.date_range("2021-01-01", "2024-07-25")
    peak = (days.month == 7) & (days.day >= 8) & (days.day <= 17)
    truth = (100 + 30 * (days.dayofweek >= 5)) * np.where(peak, 2.5, 1)
    sales = daily(truth * np.random.default_rng(0).normal(1, 0.03, len(days)))[:-25]
    study = auto(sales, 25, holdout=25, overrides={"tracking": False})
    assert models_of(study) == [CALENDAR_MODELS, []]
    forecast = study.run("run", workers=0).forecast["forecast"].to_numpy()
    assert forecast == pytest.approx(truth[-25:], rel=0.2)


@pytest.mark.parametrize(("days", "said"), [(300, False), (600, True), (1100, False)])
def test_a_note_says_when_a_yearly_peak_can_have_been_seen_only_once(days, said):
    notes = auto(daily(wave(days, season=7)), 7)._config.notes
    assert any("under two years" in note for note in notes) == said
