from dataclasses import dataclass

import numpy as np
import pytest

from tsforecast import RunError, Study
from tsforecast.plugin import Fitted, Model, param


@dataclass(frozen=True)
class Level(Fitted):
    fault: str

    def forecast(self, history, horizon):
        return np.full(horizon, history.values.mean())

    def forecast_quantiles(self, history, horizon, levels):
        quantiles = np.repeat(np.quantile(history.values, levels)[:, None], horizon, axis=1)
        if self.fault == "infinite":
            quantiles[-1] = np.inf
        return {"absent": None, "transposed": quantiles.T}.get(self.fault, quantiles)


class Faulty(Model):
    """The mean, with quantiles that are wrong in one way."""

    name = "faulty_quantiles"
    fault: str = param("absent", "What is wrong.")

    def fit(self, series, horizon):
        return Level(self.fault)


def run(folder, fault):
    values = np.random.default_rng(0).normal(100, 10, 60)
    study = Study(data=values, model=Faulty(fault=fault), horizon=2, tracking=False)
    return study.run(folder / fault, workers=0)


def test_quantiles_that_are_not_finite_are_left_out_with_a_note(tmp_path):
    infinite, absent = run(tmp_path, "infinite"), run(tmp_path, "absent")
    assert "quantiles were not finite" in str(infinite)
    assert "quantiles were not finite" not in str(absent)
    np.testing.assert_allclose(infinite.forecast.iloc[:, 2:], absent.forecast.iloc[:, 2:])


def test_a_wrong_shape_is_reported_as_the_plugin_gave_it(tmp_path):
    with pytest.raises(RunError, match=r"Level returned quantiles of shape \(2, 7\), not \(7, 2\)"):
        run(tmp_path, "transposed")
