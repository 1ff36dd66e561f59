import numpy as np
import pytest

from helpers import model
from tsforecast.plugin import InputError, Series, fit_model


def forecast(series, horizon):
    return fit_model(model("pretrained"), series, horizon).forecast(series, horizon)


@pytest.mark.parametrize(("season", "length", "horizon"), [(1, 20, 6), (4, 24, 8), (12, 48, 30)])
def test_it_follows_the_growth_and_season_of_a_short_series(season, length, horizon):
    time = np.arange(length + horizon)
    truth = 100 * 1.03 ** (time / season) * (1 + 0.2 * np.sin(2 * np.pi * time / season))
    errors, naive = [], []
    for seed in range(10):
        values = truth[:length] * np.random.default_rng(seed).normal(1, 0.01, length)
        series = Series.of(values, seasons=[season] if season > 1 else [])
        errors.append(np.abs(forecast(series, horizon) - truth[length:]).mean())
        naive.append(np.abs(np.resize(values[-season:], horizon) - truth[length:]).mean())
    assert np.mean(errors) < 0.6 * np.mean(naive)


def test_covariates_change_nothing():
    values, known = 10.0 + np.arange(30), np.random.default_rng(0).normal(size=(33, 2))
    assert forecast(Series.of(values, known=known), 3) == pytest.approx(
        forecast(Series.of(values), 3)
    )


def test_a_season_that_it_never_saw_is_refused():
    with pytest.raises(InputError, match="the data's is 7"):
        forecast(Series.of(np.arange(50), seasons=[7]), 3)
