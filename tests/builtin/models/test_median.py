from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from helpers import model, wave
from tsforecast.plugin import Series, fit_model


def test_it_is_the_rolling_median_of_pandas():
    series, origins = Series.of(wave(60)), np.arange(1, 61)
    fitted = fit_model(model("recent_median", window=9), series, 2)
    expected = pd.Series(series.values).rolling(9, min_periods=1).median().to_numpy()
    assert fitted.forecast_many(series, origins, 2) == pytest.approx(np.c_[expected, expected])


def test_filled_gaps_do_not_count():
    series = Series.of([0, 0, 1, 5, 5, 5, 5, 9])
    series = replace(series, observed=series.values != 5)
    assert fit_model(model("recent_median", window=3), series, 1).forecast(series, 1) == 1
