"""The models of statsforecast and sktime, against those libraries called directly."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from statsforecast import models as library

from helpers import model, shell, study, wave
from tsforecast import Choice, InputError, Int, Study, load_model
from tsforecast._base.notes import collect_notes
from tsforecast.plugin import Plan, Series, backtest_model, fit_model
from tsforecast.testing import check_plugin
from tsforecast_builtin.models.libraries import Sktime, StatsForecast

pytestmark = pytest.mark.filterwarnings("ignore")  # the libraries' own

X = np.random.default_rng(1).normal(size=(60, 1))
PLAIN = Series.of(wave(48, season=4), seasons=[4])
DRIVEN = Series.of(PLAIN.values + 5 * X[:48, 0], seasons=[4], known=X)
LEVELS = np.array([0.1, 0.5, 0.975])
REQUIRED = {
    "AutoRegressive": {"lags": 2},
    "ConstantModel": {"constant": 1},
    "TSB": {"alpha_d": 0.2, "alpha_p": 0.3},
    **{name: {"window_size": 2} for name in ("WindowAverage", "SeasonalWindowAverage")},
    **{f"{kind}ExponentialSmoothing": {"alpha": 0.3} for kind in ("Simple", "Seasonal")},
}
SLOW = {"AutoMFLES", "AutoTBATS", "AutoARIMA"}


def statsforecast(given, **params):
    return model("statsforecast", model=given, params=params)


def sktime(given, **params):
    return model("sktime", model=given, params=params)


@pytest.mark.parametrize("name", sorted(StatsForecast.known_classes().keys() - SLOW))
def test_each_statsforecast_model_agrees_with_the_library(name):
    kind, params = getattr(library, name), REQUIRED.get(name, {})
    season = {"season_length": 4} if "season_length" in kind.__init__.__code__.co_varnames else {}
    direct = kind(**season, **params).fit(PLAIN.values)
    fitted = fit_model(statsforecast(name, **params), PLAIN, 3)
    assert fitted.forecast(PLAIN, 3) == pytest.approx(direct.predict(3)["mean"])
    if (quantiles := fitted.forecast_quantiles(PLAIN, 3, LEVELS)) is not None:
        own = direct.predict(3, level=[80, 95])
        assert quantiles == pytest.approx(np.array([own["lo-80"], own["mean"], own["hi-95"]]))
    assert name not in ("AutoCES", "MSTL") or quantiles is not None


def test_every_model_of_statsforecast_can_be_named():
    models = {name for name, found in vars(library).items() if hasattr(found, "fit")}
    public = {name for name in models if not name.startswith("_")}
    assert public - StatsForecast.known_classes().keys() == {"SklearnModel", "NaNModel"}


@pytest.mark.parametrize("given", ["LocalLevel", library.SmoothTrend()])
def test_an_unobserved_components_model_runs_in_a_study(given):
    keys = {"model": {"name": "statsforecast", "model": given}, "validation": {"origins": 2}}
    result = study(holdout=0, **keys).run("run", workers=0, report=False)
    direct = library.LocalLevel() if given == "LocalLevel" else library.SmoothTrend()
    expected = direct.fit(wave()).predict(1)["mean"]
    assert result.forecast["forecast"].tolist() == pytest.approx(expected)
    assert load_model("run").predict()["forecast"].tolist() == pytest.approx(expected)


def test_mstl_gets_every_season_and_params_overrule_it():
    assert statsforecast("MSTL").build((4, 12)).season_length == [4, 12]
    assert statsforecast("AutoCES").build((4, 12)).season_length == 4
    assert statsforecast("AutoCES", season_length=6).build((4,)).season_length == 6
    assert statsforecast(library.AutoCES()).build((4,)).season_length == 1


def test_a_later_origin_keeps_the_fit_and_the_seasons_phase():
    fitted = fit_model(statsforecast("AutoETS", model="ANA"), PLAIN.between(3, 40), 3)
    direct = library.AutoETS(4, "ANA").fit(PLAIN.values[3:40]).forward(PLAIN.values[3:], 3)
    for start in (0, 3, 22):
        assert fitted.forecast(PLAIN.between(start, 48), 3) == pytest.approx(direct["mean"])


@pytest.mark.parametrize(
    ("plugin", "direct"),
    [
        (
            statsforecast("Theta", decomposition_type="additive"),
            lambda y: library.Theta(4, "additive").forecast(y, 2)["mean"],
        ),
        (statsforecast("WindowAverage", window_size=3), lambda y: [y[-3:].mean()] * 2),
        (
            sktime("ThetaForecaster"),
            lambda y: ThetaForecaster(sp=4).fit_predict(pd.Series(y), fh=[1, 2]),
        ),
    ],
)
def test_a_model_that_cannot_go_forward_is_refitted_and_says_so(plugin, direct):
    with collect_notes() as notes:
        forecasts = backtest_model(plugin, PLAIN, Plan(np.array([40, 45]), 2, "never"))
    assert forecasts == pytest.approx(np.array([direct(PLAIN.values[:t]) for t in (40, 45)]))
    assert "refitted at each origin" in notes[0]


def test_statsforecast_gets_the_known_covariates():
    plugin = statsforecast("ARIMA", order=[1, 0, 0])
    direct = library.ARIMA((1, 0, 0), 4).fit(DRIVEN.values[:40], X[:40])
    forecasts = backtest_model(plugin, DRIVEN, Plan(np.array([40, 45]), 2, "never"))
    later = direct.forward(DRIVEN.values[:45], 2, X[:45], X[45:47])
    assert forecasts == pytest.approx(
        np.array([direct.predict(2, X[40:42])["mean"], later["mean"]])
    )

    redundant = Series.of(DRIVEN.values[:40], known=np.c_[np.ones(60), X, 1 - X], past=X[:40])
    with collect_notes() as notes:
        assert fit_model(plugin, redundant, 2).forecast(redundant, 2) == pytest.approx(forecasts[0])
    assert notes == ["ARIMA does not use the covariates known 1, known 3, past 1."]


def test_sktime_gets_the_known_covariates_and_gives_its_quantiles():
    y, frame, leads = pd.Series(DRIVEN.values), pd.DataFrame(X, columns=["x"]), [1, 2, 3]
    direct = AutoREG(lags=2).fit(y, frame[:48]).predict(leads, frame[48:51])
    fitted = fit_model(sktime("AutoREG", lags=2), DRIVEN, 3)
    assert fitted.forecast(DRIVEN, 3) == pytest.approx(direct.to_numpy())
    own = NaiveForecaster(sp=4).fit(y).predict_quantiles(leads, alpha=list(LEVELS))
    quantiles = fit_model(sktime("NaiveForecaster"), DRIVEN, 3).forecast_quantiles(
        DRIVEN, 3, LEVELS
    )
    assert quantiles == pytest.approx(own.to_numpy().T)


def test_sktime_is_fitted_again_for_a_horizon_that_its_fit_lacks():
    reducer = make_reduction(Ridge(), strategy="direct", window_length=4)
    forecast = fit_model(sktime(reducer), PLAIN, 2).forecast(PLAIN, 3)
    direct = reducer.fit_predict(pd.Series(PLAIN.values), fh=[1, 2, 3])
    assert forecast == pytest.approx(direct.to_numpy())


@pytest.mark.parametrize(
    "plugin",
    [statsforecast("AutoCES"), statsforecast("ARIMA", order=[1, 0, 0]), sktime("AutoREG", lags=2)],
)
def test_conformance(plugin):
    assert "no_leak" in check_plugin(plugin)


def test_each_listed_class_of_sktime_exists():
    for name, module in Sktime.known_classes().items():
        if module.startswith("sktime."):
            assert getattr(pytest.importorskip(module), name).__module__.startswith(module)


@pytest.mark.parametrize(
    "tree",
    [
        {"name": "statsforecast", "model": "AutoCES", "params": {"model": Choice(["N", "S"])}},
        {
            "name": "statsforecast",
            "model": library.WindowAverage(2),
            "params": {"window_size": Int(2, 3)},
        },
        {
            "name": "sktime",
            "model": make_reduction(Ridge(alpha=2)),
            "params": {"window_length": Int(3, 4)},
        },
    ],
)
def test_a_tuned_model_is_saved_and_resumes_without_trust(tree):
    keys = {"holdout": 2, "validation": {"origins": 2}, "search": "grid", "horizon": 2}
    data = {"frame": PLAIN.values, "season": 4}
    result = study(data=data, model=tree, **keys).run("run", workers=0, report=False)
    assert result.trials["score"].nunique() == 2
    pd.testing.assert_frame_equal(load_model("run").predict(), result.forecast)
    again = Study.from_yaml("run/study.yaml").run("run", workers=0, report=False)
    assert again.info["search"]["resumed"] == 2


@pytest.mark.parametrize(
    ("name", "given", "params", "message"),
    [
        ("statsforecast", "AutoCSE", {}, "Did you mean 'AutoCES'"),
        ("statsforecast", "AutoCES", {"season": Int(1, 4)}, "season_length"),
        ("statsforecast", "TSB", {}, "needs the parameter 'alpha_d'"),
        ("statsforecast", "np", {}, "by name alone"),
        ("statsforecast", Ridge(), {}, "must be a model of statsforecast"),
        ("statsforecast", "MSTL", {"trend_forecaster": {"class": "own.X"}}, "--trust own.X"),
        ("sktime", "NaiveForecaster(sp=4)", {}, "by name alone"),
        ("sktime", "FhPlexForecaster", {}, "by name alone"),
        ("sktime", {"class": "sktime.forecasting.compose.FhPlexForecaster"}, {}, "--trust sktime"),
        ("sktime", "Ridge", {}, "must be a forecaster of sktime"),
        ("sktime", "NaiveForecaster", {"stratgy": "mean"}, "Did you mean 'strategy'"),
    ],
)
def test_a_mistake_is_refused(name, given, params, message):
    with pytest.raises(InputError, match=message):
        study(model={"name": name, "model": given, "params": params})


def test_sktime_is_not_imported_unless_used_and_its_absence_is_explained():
    Path("script.py").write_text(
        "import sys, tsforecast\n"
        "tsforecast.Study(data=[1, 2, 3], model='naive')\n"
        "assert not {'sktime', 'statsforecast', 'lightgbm'} & set(sys.modules)\n"
        "sys.modules['sktime'] = None\n"
        "try:\n    tsforecast.Study(data=[1, 2, 3], model='sktime')\n"
        "except tsforecast.InputError as error:\n    open('said', 'w').write(str(error))\n"
    )
    shell(sys.executable, "script.py")
    assert "not installed. Run: pip install sktime" in Path("said").read_text()
