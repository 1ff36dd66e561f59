"""Trials of different code never mix, and a plugin's exception says where it arose."""

import shutil
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from helpers import COMMAND, cli, model, run, shell, stored_trials, study, wave
from tsforecast import InputError, RunError, load_model

SOURCE = '''
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
import numpy as np
from sklearn.linear_model import Ridge
from tsforecast.plugin import LagModel, Metric

SHRINK = 0.9
SETTINGS = {"lift": 1, "tags": {"a", "b", "c"}}
BASE = Ridge(alpha=1)
SQUASH = np.tanh
ROUND = partial(np.round, decimals=6)
HERE = Path(__file__).parent
CACHE, CALLS, COUNT = {}, [], 0


def weight():
    return 1.5

@dataclass
class Level:
    level: float
    def predict(self, X):
        return np.full(len(X), self.level)

class Parent(LagModel):
    def min_rows(self):
        return 3

class Mean(Parent):
    """The mean."""
    name = "mean"
    def fit_rows(self, X, y, nudge=0.25):
        """Fit."""
        global COUNT
        COUNT += 1
        CALLS.append(HERE.name)
        CACHE[len(y)] = BASE.alpha
        level = np.mean(y, axis=0) * SHRINK * weight() + SETTINGS["lift"]
        return Level(ROUND(SQUASH(level + nudge)))

class Bias(Metric):
    name = "offset"
    def score(self, actual, forecast, history):
        return abs(np.mean(actual - forecast))
'''
STUDY = """
data: {dataset: nile}
validation: {origins: 3}
search: {name: grid, trials: 2}
model: {name: mean, lags: {int: [1, 8]}}
tracking: false
"""
RUN = ["run", "s.yaml", "--out", "run", "--workers", 0, "--plugin", "mine.py"]


@pytest.fixture(autouse=True)
def _files(registry):
    Path("mine.py").write_text(SOURCE)
    Path("s.yaml").write_text(STUDY)


def edited(old, new):
    assert SOURCE.count(old) == 1
    return SOURCE.replace(old, new)


def cell(source):
    """As in a notebook, where a class has no source to read."""
    namespace = {"__name__": "__main__", "__file__": "cell"}
    exec(source, namespace)
    return namespace


def tree(source):
    return {"name": cell(source)["Mean"], "lags": {"int": [1, 8]}}


EDITED = "the code of the model or of the metric changed"


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("level + nudge", "level - nudge", True),
        ('"lift": 1', '"lift": 2', True),
        ("np.tanh", "np.sin", True),
        ("self.level)", "-self.level)", True),
        ('"""Fit."""', "# Fit.\n\n", False),
        ("alpha=1", "alpha=2", False),
    ],
)
def test_an_edit_counts_if_it_changes_scores(old, new, counts):
    run(model=tree(SOURCE))
    with pytest.raises(InputError, match=EDITED) if counts else nullcontext():
        assert run(model=tree(edited(old, new))).info["search"]["resumed"] == 6


def with_weight(expression):
    """The plugin, with a factor that may depend on its lags."""
    return tree(edited("* weight()", f"* ({expression})"))


@pytest.mark.parametrize("lags", [1, 8])
def test_an_edit_to_one_end_of_a_range_counts(lags):
    keys = {"search": {"name": "random", "trials": 30, "seed": 1}}
    trials = run(model=with_weight("1 + abs(self.lags - 4) * 99"), **keys).trials
    assert lags in set(trials["lags"]) - {trials["lags"].iloc[-1]}
    assert trials["lags"][trials["score"].idxmin()] != lags
    with pytest.raises(InputError, match=EDITED):
        run(model=with_weight(f"(1 + abs(self.lags - 4) * 99) * (self.lags != {lags})"), **keys)


@pytest.mark.parametrize("search", ["grid", {"name": "pattern", "trials": 8}])
def test_failed_trials_run_again_once_the_code_is_mended(search):
    broken = with_weight("1 / (self.lags < 5)")
    assert set(run(model=broken, search=search).trials["state"]) == {"complete", "failed"}
    assert run(model=broken, search=search).info["search"]["resumed"] == 8
    mended = run(model=with_weight("1"), search=search)
    fresh = run("fresh", model=with_weight("1"), search=search)
    assert mended.info["search"]["resumed"] == 4
    by_lags = [dict(each.trials[["lags", "score"]].to_numpy()) for each in (mended, fresh)]
    assert by_lags[0] == by_lags[1]


@pytest.mark.parametrize(("failure", "resumed"), [("1 / 0", 4), ("bytearray(2**60)", 8)])
def test_a_trial_is_tried_again_after_an_error_but_not_after_a_lack_of_memory(failure, resumed):
    run(model=with_weight(f"1 if self.lags < 5 else {failure}"), search="grid")
    assert run(model=with_weight("1"), search="grid").info["search"]["resumed"] == resumed


def test_an_edited_file_is_refused_and_a_moved_one_resumes(capsys):
    assert "Resumed" not in cli(capsys, *RUN)[1]
    trials = stored_trials("run")
    Path("elsewhere").mkdir()
    shutil.copy("mine.py", "elsewhere/other.py")
    Path("mine.py").write_text(edited("return 1.5", "return 2.5"))
    code, _, error = cli(capsys, *RUN)
    assert code == 2 and EDITED in error and "To start afresh" in error
    assert stored_trials("run") == trials
    with pytest.warns(UserWarning, match="no longer gives its saved forecast"):
        load_model("run")
    moved = shell(*COMMAND, *RUN[:-1], "elsewhere/other.py", "--set", "search.trials=5")
    assert "Resumed: 2 of the 5 trials came from an earlier run." in moved.stdout


def test_a_notebook_class_resumes_in_a_worker():
    run(model=tree(SOURCE))
    assert study(model=tree(SOURCE)).run("run", workers=1).info["search"]["resumed"] == 6


def test_a_metric_and_a_baseline_that_comes_back_count():
    metric = cell(SOURCE)["Bias"]
    run(metric=metric, baselines=[tree(SOURCE)])
    run(metric=metric)
    with pytest.raises(InputError, match="the code of the baseline mean"):
        run(metric=metric, baselines=[tree(edited("return 1.5", "return 2.5"))])
    with pytest.raises(InputError, match=EDITED):
        run(metric=cell(edited("abs(", "-abs("))["Bias"])


class Scaled:
    def __init__(self, factor, noise=0.0):
        self.factor, self.noise = factor, noise

    def fit(self, X, y):
        self.shift = self.noise * next(DRAWS)

    def predict(self, X):
        return X[:, 0] * self.factor + self.shift


DRAWS = iter(np.random.default_rng(0).normal(size=10_000))


def scaled(*arguments):
    return {"name": "sklearn", "estimator": Scaled(*arguments)}


def test_an_attribute_of_the_users_estimator_counts():
    run(model=scaled(1))
    with pytest.raises(InputError, match=EDITED):
        run(model=scaled(2))


def test_a_random_model_resumes_with_a_note_unless_it_has_clearly_changed():
    run(model=scaled(1, 0.1))
    info = run(model=scaled(1, 0.1)).info
    assert info["search"]["resumed"] == 1 and "cannot be checked" in " ".join(info["notes"])
    with pytest.raises(InputError, match=EDITED):
        run(model=scaled(9, 0.1))


def test_an_upgrade_that_changes_a_losing_built_in_is_refused(monkeypatch):
    keys = {"model": {"choice": ["drift", "seasonal_naive", "naive"]}, "search": "grid"}
    keys["data"] = {"frame": wave(), "season": 12}
    first = run(**keys)
    assert first.trials["score"].idxmin() == 1
    stored = Path("run/trials.db").read_bytes()
    naive, drift = model("naive"), type(model("drift"))
    monkeypatch.setattr(drift, "fit", lambda _, series, horizon: naive.fit(series, horizon))
    monkeypatch.setattr(drift, "backtest", lambda *_: None)
    with pytest.raises(InputError, match=EDITED):
        run(**keys)
    with pytest.raises(InputError, match=EDITED):  # also when the trials would carry on
        run(**keys | {"model": {"choice": ["drift", "seasonal_naive", "naive", "ar"]}})
    assert Path("run/trials.db").read_bytes() == stored


@pytest.mark.parametrize(
    ("old", "new", "inside", "options"),
    [
        ("BASE.alpha", "X[1, 2, 3]", ", in fit_rows", ["--workers", 1]),
        ("BASE.alpha", "BASE.fit(X, y[1:])", ", in fit_rows", []),
        ("return 1.5", "raise KeyError('x' * 900)", ", in weight", []),
        ("actual - forecast", "1 / 0", ", in score", ["--set", "metric=offset"]),
        ("SHRINK = 0.9", "SHRINK = 1 / 0", "", []),
    ],
)
def test_an_exception_names_its_line_in_the_plugin(old, new, inside, options, capsys):
    Path("mine.py").write_text(edited(old, new))
    line = SOURCE[: SOURCE.index(old)].count("\n") + 1
    code, _, error = cli(capsys, *RUN[:-1], Path("mine.py").absolute(), *options)
    assert code and f"(mine.py, line {line}{inside})" in error


def test_an_installed_plugin_is_located_and_a_built_in_is_not(monkeypatch):
    Path("site-packages").mkdir()
    Path("site-packages/installed.py").write_text(edited("return 1.5", "return 1 / 0"))
    monkeypatch.syspath_prepend("site-packages")
    with pytest.raises(RunError, match=r"\(installed.py, line 19, in weight\)"):
        run(model=__import__("installed").Mean)
    del sys.modules["installed"]
    with pytest.raises(RunError, match="InvalidParameterError") as caught:
        run(model={"name": "sklearn", "params": {"alpha": -1}})
    assert ", line " not in str(caught.value)


def test_a_forgotten_return_is_named():
    with pytest.raises(RunError, match=r"Mean.fit_rows must return an object with predict\(X\)"):
        run(model=tree(edited("return Level(", "Level(")))


def test_a_plugin_file_with_a_cached_function_runs_on_a_worker(registry):
    Path("cached.py").write_text(
        "from functools import cache\n"
        "from tsforecast_builtin.models import naive\n"
        "@cache\n"
        "def load(): return 1\n"
        "class Cached(naive.Naive):\n"
        "    name = 'cached'\n"
        "    def fit(self, series, horizon): return super().fit(series, horizon * load())\n"
    )
    registry.load_file(Path("cached.py"))
    result = study(model="cached", data=[1.0, 3.0] * 20).run("run", workers=1, report=False)
    assert result.forecast["forecast"].tolist() == [3]
