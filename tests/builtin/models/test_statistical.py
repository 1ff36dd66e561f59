import numpy as np
import pytest
from scipy.stats import f_oneway
from sklearn.linear_model import HuberRegressor, Ridge
from statsforecast.models import AutoETS, DynamicOptimizedTheta
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import ArmaProcess

from helpers import model, wave
from tsforecast import InputError
from tsforecast.plugin import Series, fit_model, settle_model
from tsforecast_builtin.models.smoothing import _differences_are_seasonal

VALUES = wave()


def forecast(tree, values=VALUES, horizon=6, seasons=(12,)):
    series = Series.of(values, seasons=seasons)
    return fit_model(tree, series, horizon).forecast(series, horizon)


def process(ar, size=400):
    return ArmaProcess(ar).generate_sample(size, distrvs=np.random.default_rng(0).standard_normal)


def test_naive_seasonal_naive_and_drift():
    values = [1.0, 5, 2, 4, 9]
    assert forecast(model("naive"), values, 3).tolist() == [9, 9, 9]
    assert forecast(model("seasonal_naive"), values, 3, [2]).tolist() == [4, 9, 4]
    assert forecast(model("drift"), values, 3).tolist() == [11, 13, 15]


def test_ar_matches_statsmodels():
    assert forecast(model("ar", order=5)) == pytest.approx(AutoReg(VALUES, 5).fit().forecast(6))


def test_ar_finds_the_true_order():
    assert settle_model(model("ar"), Series.of(process([1, -0.5, 0.2, -0.4])), 1).order == 3


def test_ar_passes_over_the_lowest_aic_if_its_residuals_are_autocorrelated():
    passed_over = 0
    for seed in range(40):
        values = np.convolve(
            np.random.default_rng(seed).normal(size=150), [1, 0.3, 0, 0, 0, 0, 0, 0.25], "valid"
        )
        fits = {order: AutoReg(values, order, hold_back=6).fit() for order in range(1, 7)}
        adequate = [
            order
            for order, fit in fits.items()
            if acorr_ljungbox(fit.resid, [order + 10], model_df=order)["lb_pvalue"].item() >= 0.05
        ]
        expected = min(adequate or fits, key=lambda order: fits[order].aic)
        assert settle_model(model("ar", max_order=6), Series.of(values), 1).order == expected
        passed_over += expected != min(fits, key=lambda order: fits[order].aic)
    assert passed_over


@pytest.mark.parametrize(
    ("order", "seasonal", "drift"),
    [((2, 0, 0), (0, 0, 0), False), ((1, 1, 0), (0, 0, 0), True), ((1, 0, 0), (1, 1, 0), False)],
)
def test_arima_matches_statsmodels(order, seasonal, drift):
    theirs = ARIMA(VALUES, None, order, (*seasonal, 12), trend="t" if drift else None).fit()
    ours = forecast(model("arima", order=order, seasonal_order=seasonal, drift=drift))
    assert ours == pytest.approx(theirs.forecast(6), rel=2e-3)


def test_automatic_arima_finds_the_difference():
    p, d, _ = settle_model(model("arima"), Series.of(process([1, -0.6]).cumsum()), 1).order
    assert d == 1 and p >= 1


def test_automatic_arima_finds_the_season():
    tree = model("arima", order=[0, 0, 0], seasonal_order="auto")
    assert settle_model(tree, Series.of(VALUES, seasons=[12]), 1).seasonal_order[1] == 1


THOUSANDS = np.round(VALUES * 1000 / VALUES.mean(), 8)  # the units that the wrappers fit in


def test_ets_matches_statsforecast():
    theirs = AutoETS(12, "MAM", damped=True).forecast(THOUSANDS, 6)["mean"]
    ours = forecast(model("ets", trend="damped", seasonal="multiplicative"), THOUSANDS)
    assert ours == pytest.approx(theirs, rel=1e-6)


def test_ets_from_later_origins_matches_statsforecasts_public_forward():
    values = THOUSANDS[:100] * (1000 / THOUSANDS[:100].mean())
    longer = np.r_[values, THOUSANDS[100:]]
    theirs = AutoETS(12, "MAM", damped=True).fit(values.round(8))
    plugin = model("ets", trend="damped", seasonal="multiplicative")
    ours = fit_model(plugin, Series.of(values, seasons=[12]), 6)
    origins = np.array([100, 107, 113])
    expected = np.array([theirs.forward(longer[:origin], 6)["mean"] for origin in origins])
    assert ours.forecast_many(Series.of(longer, seasons=[12]), origins, 6) == pytest.approx(
        expected
    )


def test_theta_matches_statsforecast():
    theirs = DynamicOptimizedTheta(12).forecast(THOUSANDS, 6)["mean"]
    assert forecast(model("theta"), THOUSANDS) == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize("length", [24, 25, 30, 36])
def test_theta_finds_a_season_in_few_cycles(length):
    truth = np.resize([10, 12, 15, 20, 30, 45, 60, 55, 35, 20, 12, 10], length + 12)
    noise = np.random.default_rng(0).normal(1, 0.02, length)
    series = Series.of(truth[:length] * noise, seasons=[12])
    forecast = fit_model(model("theta"), series, 12).forecast(series, 12)
    assert forecast == pytest.approx(truth[length:], rel=0.08)


def test_the_seasonal_f_test_agrees_with_scipy():
    found = []
    for seed in range(200):
        values = np.random.default_rng(seed).normal(size=30) + np.resize([0, 1, 0, -0.5], 30)
        phases = [np.diff(values)[phase::4] for phase in range(4)]
        found.append(_differences_are_seasonal(Series.of(values, seasons=[4])))
        assert found[-1] == (f_oneway(*phases).pvalue < 0.01)
    assert 20 < sum(found) < 180


@pytest.mark.parametrize("season", [12, 52])
def test_ets_forecasts_the_same_from_a_history_that_starts_later(season):
    series = Series.of(wave(200, season), seasons=[season])
    fitted = fit_model(model("ets"), series.head(180), 4)
    assert fitted.forecast(series.between(50, 200), 4) == pytest.approx(fitted.forecast(series, 4))


def test_sklearn_takes_a_name_or_an_object():
    rows = np.lib.stride_tricks.sliding_window_view(VALUES, 4)
    expected = Ridge(alpha=3).fit(rows[:, :3], rows[:, 3]).predict([VALUES[-3:]])
    by_name = model("sklearn", estimator="Ridge", params={"alpha": 3}, lags=3, transforms=[])
    assert forecast(by_name, horizon=1) == pytest.approx(expected)
    assert np.isfinite(forecast(model("sklearn", estimator=HuberRegressor()))).all()


def test_sklearn_from_yaml_imports_nothing_else():
    with pytest.raises(InputError, match="not a class that can be given by name alone"):
        model("sklearn", estimator="os.system")


@pytest.mark.parametrize(
    "orders", [{"order": [0, 2, 0]}, {"order": [0, 1, 0], "seasonal_order": [0, 1, 0]}]
)
def test_arimas_drift_is_the_mean_of_the_differenced_series(orders):
    changes = np.random.default_rng(0).normal(0.5, 0.1, 80)
    series = Series.of(changes.cumsum().cumsum(), seasons=[4])
    lag = 4 if "seasonal_order" in orders else 1

    def differenced(values):
        return np.diff(values[lag:] - values[:-lag])

    for drift, expected in ((True, differenced(series.values).mean()), (False, 0)):
        forecast = fit_model(model("arima", drift=drift, **orders), series, 5).forecast(series, 5)
        ahead = differenced(np.r_[series.values, forecast])[-5:]
        assert ahead == pytest.approx(expected, abs=0.01)


def test_theta_fits_on_its_latest_values():
    values = wave(200)
    limited = forecast(model("theta", max_values=60), values)
    assert limited == pytest.approx(forecast(model("theta"), values[-60:]))
    assert limited != pytest.approx(forecast(model("theta"), values))


def test_a_settled_theta_still_adjusts_for_the_season():
    settled = settle_model(model("theta"), Series.of(VALUES, seasons=[12]), 6)
    assert forecast(settled) == pytest.approx(forecast(model("theta")))
