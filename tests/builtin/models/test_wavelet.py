import numpy as np
import pytest
import pywt

from helpers import model, wave
from tsforecast.plugin import Plan, Series, backtest_model
from tsforecast_builtin.models.wavelet import Splitter

SERIES = Series.of(wave())


@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize("length", [2, 7, 101, 128])
@pytest.mark.parametrize(("wavelet", "mode"), [("db4", "symmetric"), ("dmey", "periodization")])
def test_bands_sum_to_the_series(causal, length, wavelet, mode):
    bands = Splitter(wavelet, 2, mode, causal).bands(SERIES.between(0, length))
    assert sum(band.values for band in bands) == pytest.approx(SERIES.values[:length])


def test_causal_bands_are_the_end_points_of_decomposing_the_past():
    bands = Splitter("db4", 3, "symmetric", True).bands(SERIES)
    for end in (64, 87, 120):
        past = SERIES.values[end - 64 : end].copy()
        expected = [
            band[-1] for band in pywt.mra(past, "db4", 3, transform="dwt", mode="symmetric")
        ]
        assert [band.values[end - 1] for band in bands] == pytest.approx(expected)


def test_the_whole_series_decomposition_leaks_enough_to_predict_a_random_walk():
    series = Series.of(np.random.default_rng(0).normal(size=400).cumsum())
    origins = np.arange(300, 380)
    leaking = model("wavelet", decomposition="whole_series", approximation="ar")
    errors = backtest_model(leaking, series, Plan(origins, 1))[:, 0] - series.values[origins]
    assert errors.std() < 0.6
