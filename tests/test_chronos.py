"""The model chronos, on real checkpoints. These tests need the extra of that name."""

import json
import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import frame, model, shell, wave
from tsforecast import InputError, Study, auto, load_model
from tsforecast.plugin import Preset
from tsforecast.testing import check_plugin

CHRONOS_2 = "amazon/chronos-2"
BOLT = "amazon/chronos-bolt-tiny"

needs_extra = pytest.mark.skipif(
    not (find_spec("chronos") or os.environ.get("TSFORECAST_REQUIRE_CHRONOS")),
    reason="the extra chronos is not installed",
)


def study(data, keys=(), **settings):
    keys = {"horizon": 3, "holdout": 4, "validation": {"origins": 2}, **dict(keys)}
    return Study(data=data, model={"name": "chronos", **settings}, tracking=False, **keys)


def run(data, keys=(), out="run", **settings):
    return study(data, keys, **settings).run(out, workers=0, report=False)


def library(checkpoint):
    from chronos import BaseChronosPipeline

    return BaseChronosPipeline.from_pretrained(checkpoint)


@pytest.fixture
def folder():
    from huggingface_hub import hf_hub_download

    Path("weights").mkdir()
    for name in ("config.json", "model.safetensors"):
        shutil.copyfile(hf_hub_download(BOLT, name), f"weights/{name}")
    return Path("weights")


def test_without_the_extra_it_stops_before_the_search(monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(InputError, match=r"pip install .*\[chronos\]"):
        run(wave(40))
    assert not Path("run/trials.db").exists()


@needs_extra
def test_offline_it_stops_before_the_search_and_has_not_imported_torch():
    script = """
import sys
from tsforecast import InputError, auto
try:
    auto(None, 2, dataset="nile", include=["chronos"], overrides={"tracking": False}).run("run")
except InputError as error:
    print(error, "torch" in sys.modules)
"""
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": "empty"}
    printed = shell(sys.executable, "-c", script, env=os.environ | offline).stdout
    assert f"{CHRONOS_2} is not a folder here, and cannot be downloaded" in printed
    assert printed.endswith("False\n")
    assert not Path("run/trials.db").exists()


@needs_extra
def test_it_equals_the_library_with_gaps_and_covariates():
    rng = np.random.default_rng(0)
    sky = rng.choice(["sun", "fog", "rain"], 63)
    price = rng.normal(20, 2, 63)
    guests = rng.normal(size=63)
    values = wave(63) + 9 * (sky == "sun") - price
    values[[20, 50, 51, 60, 61, 62]] = np.nan
    data = pd.DataFrame({"y": values, "sky": sky, "price": price, "guests": guests})
    data["day"] = pd.date_range("2024-01-01", periods=63)
    exogenous = {"known": ["sky", "price"], "past": ["guests"]}
    result = run({"frame": data, "value": "y", "exogenous": exogenous}, context_length=48)

    past = {"sky": sky[12:60], "price": price[12:60], "guests": guests[12:60]}
    future = {"sky": sky[60:], "price": price[60:]}
    inputs = {"target": values[12:60], "past_covariates": past, "future_covariates": future}
    _, (median,) = library(CHRONOS_2).predict_quantiles([inputs], 3)
    np.testing.assert_allclose(result.forecast["forecast"], median[0], rtol=1e-4)
    pd.testing.assert_frame_equal(load_model("run").predict(), result.forecast)


@needs_extra
def test_cross_learning_equals_the_library_and_leaks_nothing():
    series = {name: wave(40, seed=seed) for seed, name in enumerate("abc")}
    settings = {"cross_learning": True, "backtest_precision": "bfloat16"}
    result = run(frame(series), **settings)
    inputs = [each.astype("float32") for each in series.values()]
    _, medians = library(CHRONOS_2).predict_quantiles(inputs, 3, cross_learning=True)
    np.testing.assert_allclose(result.forecast["forecast"], np.ravel(medians), rtol=1e-4)

    # In another order, and with another value after the holdout's first origin.
    series["c"][36] += 30
    changed = run(frame(dict(reversed(series.items()))), out="changed", **settings)
    before, after = (
        each.holdout.query("unique_id == 'a'")["forecast"].to_numpy() for each in (result, changed)
    )
    np.testing.assert_array_equal(before[:3], after[:3])
    assert (before[3:] != after[3:]).any()


@needs_extra
def test_conformance():
    assert "no_leak" in check_plugin(model("chronos", checkpoint=BOLT))
    slow = ("stated_lengths", "fast_equals_plain", "panel_equals_plain", "quantiles", "forecasts")
    assert "no_leak" in check_plugin(model("chronos", context_length=16), skip=slow)


@needs_extra
def test_bolt_equals_the_library_also_at_a_high_level():
    import torch

    values = wave(60)
    _, median = library(BOLT).predict_quantiles(torch.tensor(values), 3)
    forecast = run(values + 1e9, checkpoint=BOLT).forecast["forecast"]
    np.testing.assert_allclose(forecast - 1e9, median[0], rtol=1e-4)


@needs_extra
def test_a_search_records_each_revision_and_loading_uses_it(folder):
    from huggingface_hub import hf_hub_download

    commit = Path(hf_hub_download(BOLT, "config.json")).parent.name
    settings = {"checkpoint": {"choice": [BOLT, "weights"]}, "context_length": {"choice": [8, 64]}}
    result = run(wave(60), {"search": "grid", "ensemble": {"top": 4}}, **settings)
    assert result.trials["score"].nunique() == 2
    assert commit in Path("run/study.yaml").read_text()
    assert commit in Path("run/model/model.json").read_text()
    assert "chronos" in json.loads(Path("run/model/model.json").read_text())["libraries"]
    assert Path("run/model/arrays.npz").stat().st_size < 100_000

    weights = bytearray((folder / "model.safetensors").read_bytes())
    weights[-2] ^= 1
    (folder / "model.safetensors").write_bytes(weights)
    with pytest.warns(UserWarning):
        saved = load_model("run")
    for refit in (False, True):
        with pytest.raises(InputError, match="not those of revision"):
            saved.predict(refit=refit)


@needs_extra
def test_a_checkpoint_runs_no_code_and_is_not_unpickled(folder):
    expected = run(wave(60), out="plain", checkpoint=BOLT).forecast
    (folder / "custom.py").write_text("open('ran', 'w').close()")
    (folder / "adapter_config.json").write_text("{}")
    config = json.loads((folder / "config.json").read_text())
    config["auto_map"] = {"AutoConfig": "custom.Config", "AutoModel": "custom.Model"}
    config["transformers_weights"] = "pytorch_model.bin"
    (folder / "config.json").write_text(json.dumps(config))
    pd.testing.assert_frame_equal(run(wave(60), checkpoint="weights").forecast, expected)
    assert not Path("ran").exists()

    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    with pytest.raises(InputError, match="Pickled weights"):
        run(wave(60), out="pickled", checkpoint="weights")


@needs_extra
def test_an_unknown_device_stops_before_the_search():
    with pytest.raises(InputError, match="cannot use the device abacus"):
        run(wave(40), checkpoint=BOLT, device="abacus")


@needs_extra
def test_auto_gives_the_same_forecast_on_workers():
    class Naive(Preset):
        def design(self, profile):
            ensemble = {"per_family": True, "method": "stacked"}
            search = {"name": "portfolio", "trials": 1}
            return {"model": {"choice": ["naive"]}, "search": search, "ensemble": ensemble}

    data = frame({name: wave(60, 6, seed) for seed, name in enumerate("ab")})
    included = [{"name": "chronos", "checkpoint": BOLT}]
    keys = {"tracking": False}
    here, there = (
        auto(data, 2, include=included, preset=Naive, overrides=keys).run(
            f"run{workers}", workers=workers, report=False
        )
        for workers in (0, 2)
    )
    assert here.leaderboard.set_index("family").loc["chronos", "weight"] > 0.5
    pd.testing.assert_frame_equal(here.forecast, there.forecast)
