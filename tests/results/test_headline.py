import numpy as np
import pandas as pd
import pytest

from helpers import frame, run
from tsforecast._base.rounding import rounded, told_apart

MONTHS = pd.date_range("2020-01-01", periods=48, freq="MS")


def opening(result):
    return repr(result).splitlines()[1:3]


def test_a_seasonal_peak_is_not_called_growth():
    sales = pd.Series(np.tile([900.0, 900, 900, *[100] * 9], 4), MONTHS)
    outlook, accuracy = opening(run(data=sales, model="seasonal_naive", horizon=3, intervals=[]))
    assert outlook == (
        "Over the next 3 months the forecast averages 900, about the same as 12 months earlier. "
        "The forecast for January 2024 is 900."
    )
    assert accuracy.endswith("the same as the best baseline, seasonal_naive.")


def test_growth_is_measured_against_the_latest_values():
    outlook, accuracy = opening(run(data=np.arange(1.0, 41), model="drift", horizon=10, holdout=0))
    assert "averages 45.5, 28% more than in the last 10 periods" in outlook  # 45.5 / 35.5
    assert "not tested on held-out data" in accuracy


def test_many_series_are_counted_by_their_direction():
    time = np.arange(30.0)
    data = frame({"a": time, "b": 2 * time, "c": 40 - time, "d": 999 + time, "e": -time})
    assert opening(run(data=data, model="drift", horizon=5))[0] == (
        "5 series are forecast for the next 5 periods. Compared with the last 5 periods, 2 are "
        "higher, 1 is lower, 1 is within 2% and 1 is not comparable."
    )


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.35991, "0.360"),
        (12345.6, "12,300"),
        (9.996, "10.0"),
        (-0.0, "0"),
        (1.234e-12, "1.23e-12"),
    ],
)
def test_figures_keep_three_digits(value, text):
    assert rounded(value) == text


def test_close_scores_get_the_digits_that_tell_them_apart():
    assert told_apart(1.00012, 1.00034) == ("1.0001", "1.0003")
    assert told_apart(2.0, 2.0) == ("2.00", "2.00")
