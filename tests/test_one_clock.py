"""A panel is split at times that all its series share, also when some of them end early."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from helpers import run, study, wave
from tsforecast import InputError, auto
from tsforecast.plugin import Fitted, Model, PanelModel

pytestmark = pytest.mark.filterwarnings("ignore:The study cannot be saved")

MONTHS = pd.date_range("2015-01-01", periods=96, freq="MS")
POOLED = {"name": "pooled", "centres": 30, "gamma": {"choice": [0.1, 3]}}


def panel(lengths):
    parts = [
        pd.DataFrame({"unique_id": f"s{i}", "ds": MONTHS[:n], "y": wave(96, seed=i)[:n] * (1 + i)})
        for i, n in enumerate(lengths)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("refit", ["never", "model"])
def test_no_later_value_of_any_series_changes_a_holdout_forecast_or_its_interval(refit):
    data = panel([96] * 5 + [90, 86, 60])
    other = data.assign(y=data["y"].where(data["ds"] < MONTHS[88], data["y"] * 3))
    keys = {"model": POOLED, "horizon": 3, "holdout": 12, "cleaning": True}
    keys["validation"] = {"refit": refit, "origins": 4}
    first, second = (
        run(out, data=each, **keys).holdout for out, each in (("a", data), ("b", other))
    )
    known = pd.to_datetime(first["origin"]) < MONTHS[88]
    assert_frame_equal(first[known].drop(columns="actual"), second[known].drop(columns="actual"))
    assert not np.allclose(first["forecast"], second["forecast"])
    spans = first.groupby("unique_id")["ds"].agg(["min", "max"]).apply(pd.to_datetime)
    assert (spans["min"] == MONTHS[84]).all() and "s7" not in spans.index
    assert spans["max"][["s0", "s5", "s6"]].tolist() == list(MONTHS[[95, 89, 85]])


def test_a_few_series_that_run_on_do_not_move_the_holdout():
    result = run(data=panel([96] + [72] * 9), model="drift", holdout=6)
    holdout = result.holdout
    assert "Series 's0': the data runs on after the period" in str(result)
    assert holdout["unique_id"].nunique() == 10
    assert set(pd.to_datetime(holdout["ds"])) == set(MONTHS[66:72])


def new_range(old_end, new_start):
    """Two old products, and one new one that runs to the last month."""
    data = panel([old_end, old_end, 96])
    return data[(data["unique_id"] != "s2") | (data["ds"] >= MONTHS[new_start])]


@pytest.mark.parametrize(("old_end", "new_start"), [(95, 80), (84, 90)])
def test_new_series_too_short_to_test_do_not_move_the_holdout(old_end, new_start):
    result = run(data=new_range(old_end, new_start), model="drift", horizon=6, holdout=6)
    assert set(pd.to_datetime(result.holdout["ds"])) == set(MONTHS[old_end - 6 : old_end])
    assert result.forecast.query("unique_id == 's2'")["ds"].iloc[0] == "2023-01-01"


@pytest.mark.parametrize("new_start", [72, 92])
def test_auto_sizes_its_study_for_the_series_that_it_tests(new_start):
    study = auto(new_range(90, new_start), 3, effort="fast", overrides={"tracking": False})
    result = study.run("run", workers=0, report=False)
    assert pd.to_datetime(result.holdout["ds"]).max() == MONTHS[95 if new_start == 72 else 89]


def test_an_error_about_length_says_that_ended_series_do_not_count():
    with pytest.raises(InputError, match=r"not ended is too short.*set data\.end"):
        run(data=new_range(90, 76), model={"name": "lssvm", "lags": 24})


@dataclass(frozen=True)
class Mean(Fitted):
    calls: list

    def forecast(self, history, horizon):
        return np.full(horizon, history.values.mean())

    def forecast_panel(self, panel, origins, horizon):
        self.calls.append(len(panel))
        return super().forecast_panel(panel, origins, horizon)


@pytest.mark.parametrize("megabytes", ["512", "0"])
def test_a_global_model_is_fitted_and_asked_once_in_each_stage(megabytes, monkeypatch):
    monkeypatch.setenv("TSFORECAST_CACHE_MB", megabytes)
    fits, calls = [], []

    class Global(PanelModel):
        def fit_panel(self, panel, horizon):
            fits.append(panel.lengths.tolist())
            return Mean(calls)

    data = panel([96] * 10 + [38, 50])
    result = run(data=data, model=Global, holdout=6, validation={"refit": "never", "origins": 3})
    assert {tuple(lengths) for lengths in fits} == {(n,) * 10 + (38, 50) for n in (87, 90, 96)}
    assert len(fits) <= 4  # the trial, and its validation, holdout and final fit
    assert set(calls) == {10, 12}
    means = data.groupby("unique_id", sort=False)["y"].mean()
    assert result.forecast["forecast"].tolist() == pytest.approx(means.tolist())


class CountedRidge(Ridge):
    fits = 0

    def fit(self, X, y, sample_weight=None):
        CountedRidge.fits += 1
        return super().fit(X, y, sample_weight)


def test_the_fits_of_a_global_model_with_an_estimator_do_not_grow_with_the_series():
    counts = []
    for size in (2, 12):
        CountedRidge.fits = 0
        regressor = {"name": "sklearn", "estimator": CountedRidge(alpha=2)}
        keys = {"holdout": 3, "validation": {"refit": "never", "origins": 1}}
        run(
            f"run {size}",
            data=panel([60] * size),
            model={"name": "direct", "regressor": regressor},
            **keys,
        )
        counts.append(CountedRidge.fits)
    assert counts[0] == counts[1] > 0


def test_series_that_end_early_do_not_spoil_a_pooled_model():
    keys = {"model": "pooled", "horizon": 18, "holdout": 18, "validation": {"refit": "never"}}
    cut = run("cut", data=panel([38 if i % 10 == 0 else 96 for i in range(30)]), **keys)
    whole = run("whole", data=panel([96] * 30), **keys)
    assert cut.best_score == pytest.approx(whole.best_score, rel=0.1)
    forecast = cut.forecast.query("unique_id == 's0'")["forecast"]
    assert np.abs(forecast - wave(96)[38:56]).mean() < 2  # the noise is 1, and the season 8


@dataclass(frozen=True)
class Unstable(Fitted):
    def forecast(self, history, horizon):
        return np.resize(history.values[-12:], horizon) * (1e35 if history.id == "s3" else 1)


class Fragile(Model):
    def fit(self, series, horizon):
        return Unstable()


def test_one_series_on_which_a_model_explodes_does_not_cost_it_its_place():
    keys = {"search": {"name": "grid"}, "ensemble": {"per_family": True, "method": "stacked"}}
    result = run(data=panel([96] * 8), model={"choice": ["drift", Fragile]}, horizon=6, **keys)
    assert result.leaderboard["weight"][0] > 0.8 and result.leaderboard["family"][0] == "Fragile"
    assert result.best_score < 2 and result.forecast["forecast"].max() < 1000


@dataclass(frozen=True)
class Brittle(Fitted):
    trouble: str

    def forecast(self, history, horizon):
        if history.values[-1] < 500:
            return np.full(horizon, history.values.mean())
        if self.trouble == "error":
            raise ZeroDivisionError
        return np.full(horizon, {"explosion": 1e35, "nan": np.nan}[self.trouble])


class FailsAfterASpike(Model):
    trouble: str

    def fit(self, series, horizon):
        return Brittle(self.trouble)


@pytest.mark.parametrize("partners", [[], ["drift"]])
@pytest.mark.parametrize("trouble", ["explosion", "nan", "error"])
def test_a_later_failure_changes_no_earlier_holdout_forecast(trouble, partners):
    calm = panel([96, 96])
    spiked = calm.assign(y=calm["y"].mask(calm.index == 90, 1000))
    keys = {"model": FailsAfterASpike(trouble=trouble), "holdout": 12}
    keys["ensemble"] = {"partners": partners}
    first = study(data=calm, **keys).run("calm", workers=0, report=False).holdout
    second = study(data=spiked, **keys).run("spiked", workers=0, report=False).holdout
    known = pd.to_datetime(first["origin"]) < MONTHS[90]
    assert_frame_equal(first[known].drop(columns="actual"), second[known].drop(columns="actual"))
    assert len(second) == 24 and second["forecast"].between(0, 2000).all()


def test_when_a_series_will_end_changes_no_earlier_holdout_forecast():
    keys = {"model": "drift", "horizon": 2, "holdout": 24, "validation": {"origins": 4}}
    keys["ensemble"] = {"partners": ["seasonal_naive"], "method": "stacked"}
    first = study(data=panel([96, 96, 96]), **keys).run("a", workers=0, report=False).holdout
    second = study(data=panel([96, 96, 76]), **keys).run("b", workers=0, report=False).holdout
    assert_frame_equal(first.query("unique_id != 's2'"), second.query("unique_id != 's2'"))


def test_long_series_that_ended_lately_serve_where_the_current_one_is_too_short():
    data = panel([95, 95, 96]).query("unique_id != 's2' or ds >= '2021-05'")
    result = run(data=data, model={"name": "lssvm", "lags": 24}, horizon=1)
    assert result.holdout["unique_id"].nunique() == 3
    assert result.forecast["ds"].tolist() == ["2022-12-01", "2022-12-01", "2023-01-01"]
