import numpy as np
import pytest
from scipy import signal, special, stats
from statsmodels.tsa.seasonal import seasonal_decompose

from helpers import transform, wave
from tsforecast import InputError
from tsforecast.plugin import Series

VALUES = wave()


@pytest.mark.parametrize(
    ("ours", "expected"),
    [
        (transform("standardize"), stats.zscore(VALUES)),
        (transform("minmax", low=-1), 2 * (VALUES - VALUES.min()) / np.ptp(VALUES) - 1),
        (transform("log", shift=1), np.log1p(VALUES)),
        (transform("sqrt"), VALUES**0.5),
        (transform("boxcox", power=0.3), special.boxcox(VALUES, 0.3)),
        (transform("difference", order=2), np.diff(VALUES, 2)),
        (transform("seasonal_difference"), VALUES[12:] - VALUES[:-12]),
        (transform("detrend"), signal.detrend(VALUES)),
        (
            transform("seasonal_adjust"),
            VALUES / seasonal_decompose(VALUES, "mul", period=12).seasonal,
        ),
        (
            transform("seasonal_adjust", mode="additive", period=5),
            VALUES - seasonal_decompose(VALUES, period=5).seasonal,
        ),
    ],
)
def test_transforms_match_scipy_and_statsmodels(ours, expected):
    series = Series.of(VALUES, seasons=[12])
    assert ours.fit(series).apply(series) == pytest.approx(expected, abs=1e-9)


def test_box_cox_finds_the_likeliest_power():
    values = np.random.default_rng(0).normal(10, 2.5, 500) ** 2
    found = transform("boxcox").fit(Series.of(values)).power
    assert found == pytest.approx(stats.boxcox(values)[1], abs=0.011)


@pytest.mark.parametrize("name", ["log", "sqrt", "boxcox"])
def test_negative_values_are_refused_with_the_remedy(name):
    series = Series.of(VALUES - 50)
    with pytest.raises(InputError, match=r"shift|Remove"):
        transform(name).fit(series).apply(series)
