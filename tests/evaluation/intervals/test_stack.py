"""A model's own quantiles, on data whose noise follows a covariate that is known in advance."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

from tsforecast import Study, load_model, register
from tsforecast.plugin import Fitted, PanelModel, param

SERIES = 12
LENGTH = 160
HORIZON = 20
LEVELS = np.array([0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95])
RNG = np.random.default_rng(0)
SIZES = RNG.uniform(1, 3, (SERIES, LENGTH + HORIZON)) ** 2


def skewed(normals):
    """The noise, whose median is 0."""
    return np.expm1(0.4 * normals) / 0.4


def true_quantiles(levels, sizes):
    normals = np.array([NormalDist().inv_cdf(level) for level in levels])
    return 100 + np.multiply.outer(skewed(normals), sizes)


@dataclass(frozen=True)
class Oracle(Fitted):
    saved_as = "test.oracle"
    width: float
    lag: int

    def forecast(self, history, horizon):
        raise AssertionError("One call for the panel gives the forecasts and the quantiles.")

    def forecast_panel(self, panel, origins, horizon):
        return np.full((sum(map(len, origins)), horizon), 100.0)

    def forecast_panel_with_quantiles(self, panel, origins, horizon, levels):
        sizes = [
            series.known[:, 0].take(each[:, None] + np.arange(horizon) - self.lag, mode="clip")
            for series, each in zip(panel, origins, strict=True)
        ]
        quantiles = true_quantiles(levels, self.width * np.vstack(sizes))
        return self.forecast_panel(panel, origins, horizon), quantiles


class Knowing(PanelModel):
    """Gives the true quantiles."""

    name = "knowing"
    raw_covariates = True
    width: float = param(1.0, "Multiplies their width.")
    lag: int = param(0, "Takes them from so many values earlier.")

    def fit_panel(self, panel, horizon):
        return Oracle(self.width, self.lag)


class Guessing(Knowing):
    """The same under another name."""

    name = "guessing"


@pytest.fixture(autouse=True)
def registered(registry):
    register(Knowing)
    register(Guessing)


def run(folder, model, **keys):
    values = 100 + SIZES * skewed(np.random.default_rng(1).normal(size=SIZES.shape))
    values[:, LENGTH:] = np.nan
    ids, times = np.indices(SIZES.shape).reshape(2, -1)
    table = pd.DataFrame({"id": ids, "time": times, "y": values.ravel(), "size": SIZES.ravel()})
    data = {"id": "id", "time": "time", "value": "y", "season": 1, "exogenous": {"known": "size"}}
    study = Study(
        data=data | {"frame": table},
        model=model,
        horizon=HORIZON,
        metric="mase",
        holdout=40,
        validation={"origins": 4, "step": HORIZON, "refit": "never"},
        quantiles=LEVELS.tolist(),
        baselines=[],
        tracking=False,
        **keys,
    )
    return study.run(folder, workers=0, report=False)


def excess_loss(result):
    """The expected quantile loss of the forecast, over that of the true quantiles."""
    table = result.forecast.astype({"unique_id": int}).sort_values(["unique_id", "ds"])
    sizes = SIZES[:, LENGTH:].ravel()
    outcomes = true_quantiles((np.arange(200) + 0.5) / 200, sizes)[:, None]

    def loss(quantiles):
        gaps = outcomes - quantiles
        return np.mean(gaps * (LEVELS[:, None] - (gaps < 0)))

    given = table[[f"q{level}" for level in LEVELS]].to_numpy().T
    return loss(given) / loss(true_quantiles(LEVELS, sizes)) - 1


@pytest.mark.parametrize("width", [1, 0.5, 3])
def test_true_quantiles_keep_their_loss_whatever_their_width(tmp_path, width):
    result = run(tmp_path, Knowing(width=width))
    assert excess_loss(result) < 0.01
    widths = result.forecast["hi_80"] - result.forecast["lo_80"]
    true = np.diff(true_quantiles([0.1, 0.9], SIZES[:, LENGTH:]), axis=0)
    assert widths.mean() == pytest.approx(true.mean(), rel=0.1)


def test_useless_quantiles_do_no_harm(tmp_path):
    useless = excess_loss(run(tmp_path / "useless", Knowing(lag=3)))
    without = excess_loss(run(tmp_path / "without", Knowing(width=0)))
    assert 0.04 < useless < without + 0.005


def test_the_member_that_knows_decides_in_the_saved_model_and_its_paths(tmp_path):
    model = {"choice": [{"name": "knowing"}, {"name": "guessing", "lag": 3}]}
    result = run(tmp_path, model, search="grid", ensemble={"per_family": True, "method": "mean"})
    assert excess_loss(result) < 0.01
    saved = load_model(tmp_path)
    table = saved.predict()
    np.testing.assert_allclose(table["hi_80"], result.forecast["hi_80"])
    paths = saved.samples(1000).groupby(["unique_id", "ds"], sort=False)["value"]
    np.testing.assert_allclose(paths.quantile(0.9), table["hi_80"], rtol=0.002)
