"""The command that wrote a folder still works there when defaults have changed.

release/format_1_auto holds what commit 2400883's `auto` wrote for generated data.
"""

import shutil
from pathlib import Path

import pytest

from helpers import run, stored_trials
from tsforecast import InputError, auto
from tsforecast.discovery.registry import default_registry
from tsforecast.plugin import Metric, Transform, param

RELEASED = Path(__file__).parents[1] / "release/format_1_auto"
OVERRIDES = {"tracking": False, "search.trials": 4}


def test_an_unset_holdout_and_origins_take_the_folders_values():
    run(holdout=7, validation={"origins": 4})
    info = run().info
    assert info["search"]["resumed"] == 6
    assert "holdout (7) and validation.origins (4) are kept" in " ".join(info["notes"])
    with pytest.raises(InputError, match="horizon was 1 and is now 9"):
        run(horizon=9)


def test_a_new_parameter_at_its_default_is_no_change():
    def error(self, actual, forecast, history):
        return float(abs(actual - forecast).mean())

    identity = default_registry().find("transform", "identity")

    def keys(gained, metric=(), transform=()):
        """The same plugins, before and after a release gave them parameters."""
        added = {"__annotations__": {"size": int}, "size": param(1, "A size.")} if gained else {}
        shared = {"__module__": __name__, **added}
        own_metric = type("Error", (Metric,), {"name": "error", "score": error, **shared})
        own: type[Transform] = type("Same", (identity,), {"name": "same", **shared})
        transforms = [{"name": own, **dict(transform)}]
        return {
            "metric": {"name": own_metric, **dict(metric)},
            "model": {"name": "ar", "order": {"int": [1, 3]}, "transforms": transforms},
        }

    run(**keys(False))
    assert run(**keys(True)).info["search"]["resumed"] == 3
    with pytest.raises(InputError, match=r"metric\.size is new"):
        run(**keys(True, metric={"size": 2}))
    with pytest.raises(InputError, match=r"model\.transforms\.0\.size is new"):
        run(**keys(True, transform={"size": {"int": [2, 3]}}))


def test_auto_continues_the_study_of_an_earlier_release(monkeypatch):
    design = {"model": "drift", "metric": "mae"}
    monkeypatch.setattr(default_registry().find("preset", "default"), "design", lambda *_: design)
    shutil.copytree(RELEASED, "run")
    trials = stored_trials("run")
    for budget, resumed in [(4, 4), (5, 4)]:
        study = auto("run/sales.csv", 2, overrides=OVERRIDES | {"search.trials": budget})
        info = study.run("run", workers=0).info
        assert info["search"]["resumed"] == resumed and stored_trials("run")[:4] == trials
        assert "A new --out gets the current design" in " ".join(info["notes"])
    limited = auto("run/sales.csv", 2, seconds=500, overrides=OVERRIDES)
    assert limited._prepare(Path("run"))[0].keys.seconds == 500
    assert len(study.run("new", workers=0).trials) == 1
    for keys, said in [
        ({"overrides": OVERRIDES | {"metric": "rmse"}}, "metric was 'mase' and is now 'rmse'"),
        ({"overrides": OVERRIDES, "holdout": 4}, "holdout was 8 and is now 4"),
        ({"overrides": OVERRIDES, "start": 3}, "the data changed"),
    ]:
        with pytest.raises(InputError, match=said):
            auto("run/sales.csv", 2, **keys).run("run", workers=0)


def test_auto_does_not_continue_a_study_that_it_did_not_write():
    shutil.copy(RELEASED / "sales.csv", ".")
    run(data="sales.csv", horizon=2)
    with pytest.raises(InputError, match="a different study"):
        auto("sales.csv", 2, overrides=OVERRIDES).run("run", workers=0)
