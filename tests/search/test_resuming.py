"""The command that wrote a folder still works there when defaults or the time limit change."""

import pytest

from helpers import run, stored_trials, wave
from tsforecast import InputError, auto
from tsforecast.discovery.registry import default_registry
from tsforecast.plugin import Metric, Preset, Transform, param


def test_an_unset_holdout_and_origins_take_the_folders_values():
    run(holdout=7, validation={"origins": 4})
    info = run().info
    assert info["search"]["resumed"] == 6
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


class Timed(Preset):
    """As with the default preset, the time limit shapes the design."""

    def design(self, profile):
        model = {"name": "ar", "order": {"int": [1, 3 if profile.seconds else 2]}}
        return {"model": model if profile.seconds != 900 else "drift", "tracking": False}


def run_auto(out="run", **keywords):
    return auto(wave(), 2, preset=Timed, **keywords).run(out, workers=0, report=False)


def test_auto_with_another_time_limit_goes_on_with_the_folders_study():
    run_auto(seconds=500, holdout=8)
    trials = stored_trials("run")
    for seconds in (900, None, 500):
        assert run_auto(seconds=seconds, holdout=8).info["search"]["resumed"] == 3
        assert stored_trials("run") == trials
    assert len(run_auto("new", seconds=900).trials) == 1
    for keywords, said in [
        ({"overrides": {"metric": "rmse"}}, "metric was 'mase' and is now 'rmse'"),
        ({"holdout": 4}, "holdout was 8 and is now 4"),
        ({"start": 3}, "the data changed"),
    ]:
        with pytest.raises(InputError, match=said):
            run_auto(seconds=900, **keywords)


def test_auto_does_not_go_on_with_a_study_that_it_did_not_write():
    run(horizon=2)
    with pytest.raises(InputError, match=r"a different study.*run its study\.yaml"):
        run_auto(seconds=500)
