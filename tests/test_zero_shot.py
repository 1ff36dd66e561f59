"""`ZeroShotModel`, through small models whose right forecasts are known."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

from helpers import frame, wave
from tsforecast import Study, load_model, register
from tsforecast.plugin import Series, ZeroShotModel, fit_model
from tsforecast.testing import check_plugin

DECILES = np.arange(1, 10) / 10
batches = []


class Climate(ZeroShotModel):
    """The quantiles of the window."""

    name = "climate"

    def predict(self, windows, horizon):
        batches.append(windows)
        quantiles = np.array([np.nanquantile(each.values, DECILES) for each in windows])
        return np.repeat(quantiles[..., None], horizon, axis=2)


class Crowd(ZeroShotModel):
    """The mean of the last values in a group of three series."""

    name = "crowd"
    thread_safe = True

    def levels(self):
        return [0.5]

    def group_size(self, window):
        return 3

    def predict(self, windows, horizon):
        return np.full((len(windows), 1, horizon), np.mean([each.values[-1] for each in windows]))


class Skewed(ZeroShotModel):
    """A lognormal distribution, with its quantiles in the wrong order."""

    name = "skewed"

    def predict(self, windows, horizon):
        return np.tile(lognorm.ppf(DECILES[::-1, None], 0.5, scale=50), (len(windows), 1, horizon))


def run(data, model, out="run", workers=0, **keys):
    keys = {"horizon": 2, "holdout": 6, "validation": {"origins": 4}, "tracking": False, **keys}
    return Study(data=data, model=model, **keys).run(out, workers=workers, report=False)


@pytest.fixture(autouse=True)
def _registered(registry):
    for plugin in (Climate, Crowd, Skewed):
        register(plugin)
    batches.clear()


@pytest.mark.parametrize("plugin", [Climate(context_length=20), Crowd()])
def test_conformance(plugin):
    assert "no_leak" in check_plugin(plugin)


@pytest.mark.parametrize(("keys", "seen"), [({}, 10), ({"validation": {"window": 7}}, 7)])
def test_each_origin_sees_its_own_latest_values(keys, seen):
    series = {name: wave(50, seed=seed) for seed, name in enumerate("abc")}
    result = run(frame(series), {"name": "climate", "context_length": 10}, **keys)
    for row in result.holdout.itertuples():
        origin = int(row.origin)
        assert row.forecast == pytest.approx(np.median(series[row.unique_id][:origin][-seen:]))
    if not keys:
        assert [len(each) for each in batches] == [3 * 4, 3 * 5, 3]
    pd.testing.assert_frame_equal(load_model("run").predict(), result.forecast)


def test_only_backtests_have_the_shorter_context():
    values = wave(50)
    result = run(values, {"name": "climate", "context_length": 20, "backtest_context_length": 5})
    assert result.holdout["forecast"].iloc[0] == pytest.approx(np.median(values[39:44]))
    for table in (result.forecast, load_model("run").predict(refit=True)):
        assert table["forecast"].iloc[0] == pytest.approx(np.median(values[-20:]))


def test_a_window_has_gaps_and_named_covariates():
    data = pd.DataFrame({"day": pd.date_range("2024-11-16", periods=42), "y": wave(42)})
    data = data.assign(price=wave(42, seed=1), guests=wave(42, seed=2), sky=["sun", "fog"] * 21)
    data.loc[[37, 40, 41], "y"] = np.nan
    covariates = {"known": ["price", "sky"], "past": ["guests"]}
    source = {"frame": data, "value": "y", "exogenous": covariates, "holidays": "US"}
    run(source, {"name": "climate", "context_length": 5})
    (window,) = batches[-1]
    np.testing.assert_array_equal(window.values, data["y"][35:40])
    np.testing.assert_array_equal(window.past["guests"], data["guests"][35:40])
    np.testing.assert_array_equal(window.known["price"], data["price"][35:])
    assert window.known["sky"].tolist() == data["sky"][35:].tolist()
    assert window.known["holidays"][0] == ""
    assert "holiday" in window.known["holidays"][4]


@pytest.mark.parametrize("order", ["abcde", "ecadb"])
def test_a_group_holds_neighbouring_ids_at_one_time(order):
    values = {name: wave(48, seed=seed) for seed, name in enumerate("abcde")}
    result = run(frame({name: values[name] for name in order}), "crowd")

    def expected(name, origin):
        return np.mean([values[each][origin - 1] for each in ("abc" if name in "abc" else "de")])

    for row in result.holdout.itertuples():
        assert row.forecast == pytest.approx(expected(row.unique_id, int(row.origin)))
    alone = load_model("run").predict(frame({"d": values["d"]}), replace=True)
    assert alone["forecast"].tolist() == pytest.approx([expected("d", 48)] * 2)


def test_a_group_is_explained_as_it_was_forecast():
    data = frame({name: wave(48, seed=seed) for seed, name in enumerate("abc")})
    result = run({"frame": data, "season": 12}, "crowd")
    np.testing.assert_allclose(result.model.explain()["level"], result.forecast["forecast"])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"metric": "mae"}, 50),
        ({"metric": "rmse"}, lognorm.mean(0.5, scale=50)),
        ({"metric": "mae", "unbiased": True}, lognorm.mean(0.5, scale=50)),
    ],
)
def test_it_forecasts_what_the_study_scores(keys, expected):
    forecast = run(wave(50), "skewed", **keys).forecast["forecast"]
    assert forecast.tolist() == pytest.approx([expected] * 2, rel=0.02)


def test_a_wrong_shape_is_named():
    class Flat(ZeroShotModel):
        def predict(self, windows, horizon):
            return np.zeros((len(windows), horizon))

    series = Series.of(wave(20))
    with pytest.raises(ValueError, match=r"Flat.predict returned shape \(1, 2\), not \(1, 9, 2\)"):
        fit_model(Flat(), series, 2).forecast(series, 2)


def test_one_process_holds_the_weights():
    @register
    class Logged(ZeroShotModel):
        """Leaves a file for each process that forecasts."""

        name = "logged"

        def predict(self, windows, horizon):
            Path(f"{os.getpid()}.pid").touch()
            return np.array([np.full((9, horizon), each.values.mean()) for each in windows])

    model = {"name": "logged", "context_length": {"choice": [2, 4, 6, 8]}}
    result = run(wave(50), model, workers=2, search="grid", ensemble={"top": 3})
    assert result.trials["state"].tolist() == ["complete"] * 4
    assert len(list(Path().glob("*.pid"))) == 1
