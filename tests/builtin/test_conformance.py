"""Every built-in passes the conformance checks of its kind, and is registered once."""

import doctest

import pytest

import tsforecast_builtin.models
from helpers import built_in, model, quick, strategy
from tsforecast.discovery.registry import KINDS
from tsforecast.plugin import fit_model
from tsforecast.testing import ConformanceError, check_plugin
from tsforecast.testing.common import reloaded, sample_series

ARIMA = {"name": "arima", "order": [1, 1, 0]}
VARIANTS = [
    model("lssvm", multistep="direct", seasonal_lags=2, delay=2, input_lags=2),
    model("lssvm", target="percent_change", kernel="sigmoid"),
    model("lssvm", max_rows=20, centres=10),
    model("weighted_lssvm", multistep="direct", target="change"),
    model("svr", multistep="direct", C=100),
    model("svr", kernel="sigmoid", max_rows=30),
    model("local_svr", tuning="query", nearest="grey", neighbours=8),
    model("arima", order=[0, 0, 1], seasonal_order=[0, 1, 0]),
    model("ensemble", members=[ARIMA, "lssvm"], combine="weights", origins=5),
    model("ensemble", members=[ARIMA, "lssvm"], combine="lssvm", train_on="in_sample"),
    model("ensemble", members=["drift", "ar", "svr"], combine="median", transforms=["log"]),
    model("residual", base=ARIMA, corrector={"name": "wavelet", "level": 1}),
    model("pooled", log=False, loss="squared", transforms=["difference"]),
    strategy("ga", selection="roulette", code="plain", population=5, crossover="uniform"),
    *(strategy("optuna", sampler=name) for name in ("cmaes", "nsga2", "random", "tpe")),
]


@pytest.mark.parametrize("plugin", [plugin for kind in KINDS for plugin in built_in(kind)])
def test_built_in(plugin):
    assert "repeatable" in check_plugin(quick(plugin))


@pytest.mark.parametrize("plugin", VARIANTS, ids=lambda plugin: plugin.name)
def test_variant(plugin):
    assert "repeatable" in check_plugin(plugin)


@pytest.mark.parametrize("transform", built_in("transform"))
def test_model_behind_each_transform(transform):
    assert "no_leak" in check_plugin(model("lssvm", transforms=[transform.name, "standardize"]))


@pytest.mark.parametrize("plugin", built_in("model"))
def test_built_ins_export_their_state(plugin):
    loaded = reloaded(fit_model(quick(plugin), sample_series(80), 2))
    assert (loaded is None) == (plugin.name in ("sklearn", "statsforecast", "sktime"))


def test_whole_series_wavelet_fails_the_leak_check():
    with pytest.raises(ConformanceError) as caught:
        check_plugin(model("wavelet", decomposition="whole_series"))
    assert "no_leak" in caught.value.failures


def test_each_plugin_is_provided_once():
    # The registry would hide a repeat, such as a class found again under a second import path.
    names = [(plugin.kind, plugin.name) for plugin in tsforecast_builtin.tsforecast_plugins()]
    assert len(names) == len(set(names))


def test_the_docstring_example():
    failed, attempted = doctest.testmod(tsforecast_builtin.models)
    assert attempted and not failed
