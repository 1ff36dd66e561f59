"""Trials of different code never mix, and a plugin's exception says where it arose."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

from helpers import COMMAND, cli, run, shell, stored_trials, study
from tsforecast import InputError, RunError, load_model
from tsforecast.discovery.fingerprints import record_code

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
    name = "bias"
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


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("level + nudge", "level - nudge", True),
        ("axis=0", "keepdims=0", True),
        ("nudge=0.25", "nudge=0.5", True),
        ("SHRINK = 0.9", "SHRINK = 0.8", True),
        ('"lift": 1', '"lift": 2', True),
        ("alpha=1", "alpha=2", True),
        ("np.tanh", "np.sin", True),
        ("decimals=6", "decimals=5", True),
        ("return 1.5", "return 2.5", True),
        ("self.level)", "-self.level)", True),
        ("return 3", "return 4", True),
        ('"""Fit."""', "# Fit.\n\n", False),
        ("The mean.", "The average.", False),
        ("(y, axis=0)", "(\n y,\n axis=0,\n)", False),
        ("actual - forecast", "forecast - actual", False),
    ],
)
def test_what_counts_as_an_edit(old, new, counts):
    before, after = (record_code([cell(source)["Mean"]]) for source in (SOURCE, edited(old, new)))
    assert (before != after) == counts


@pytest.mark.parametrize("use", ["helping.f()", "f()", "late()"], ids=["module", "name", "late"])
def test_an_edit_to_a_module_of_the_users_counts(use, monkeypatch):
    monkeypatch.syspath_prepend(".")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    head = "import helping\nfrom helping import f\ndef late():\n from helping import f\n return f()"
    records = []
    for value in (1, 1, 2):
        Path("helping.py").write_text(f"def f(): return {value}")
        records.append(record_code([cell(head + edited("return 3", f"return {use}"))["Mean"]]))
        del sys.modules["helping"]
    assert records[0] == records[1] != records[2]


def test_an_edit_inside_a_librarys_decorator_counts():
    sources = [edited("def weight", "@cache\ndef weight").replace("1.5", n) for n in "112"]
    records = [record_code([cell(source)["Mean"]]) for source in sources]
    assert records[0] == records[1] != records[2]


def test_an_edited_file_is_refused_and_a_moved_one_resumes(capsys):
    assert "Resumed" not in cli(capsys, *RUN)[1]
    trials = stored_trials("run")
    Path("elsewhere").mkdir()
    shutil.copy("mine.py", "elsewhere/other.py")
    Path("mine.py").write_text(edited("return 1.5", "return 2.5"))
    code, _, error = cli(capsys, *RUN)
    assert code == 2 and "the code of the model mean changed. To start afresh" in error
    assert stored_trials("run") == trials
    with pytest.warns(UserWarning, match="The code of the model mean changed since"):
        load_model("run")
    moved = shell(*COMMAND, *RUN[:-1], "elsewhere/other.py", "--set", "search.trials=5")
    assert "Resumed: 2 of the 5 trials came from an earlier run." in moved.stdout


@pytest.mark.parametrize("workers", [0, 1])
def test_a_notebook_class_resumes_until_it_is_edited(workers):
    same = study(model=tree(SOURCE))
    assert same.run("run", workers=workers).info["search"]["resumed"] == 0
    assert same.run("run", workers=0).info["search"]["resumed"] == 6
    assert run(model=tree(SOURCE)).info["search"]["resumed"] == 6
    with pytest.raises(InputError, match="the code of the model mean changed"):
        run(model=tree(edited("return 1.5", "return 2.5")))


def test_a_changed_variable_warns_and_resumes():
    run(model=tree(SOURCE))
    with pytest.warns(UserWarning, match="A variable that the model mean reads has changed"):
        info = run(model=tree(edited("SHRINK = 0.9", "SHRINK = 0.8"))).info
    assert info["search"]["resumed"] == 6 and "has changed" in " ".join(info["notes"])


def test_a_metric_and_a_baseline_that_comes_back_count():
    metric = cell(SOURCE)["Bias"]
    run(metric=metric, baselines=[tree(SOURCE)])
    run(metric=metric)
    with pytest.raises(InputError, match="the code of the model mean changed"):
        run(metric=metric, baselines=[tree(edited("return 3", "return 4"))])
    with pytest.raises(InputError, match="the code of the metric bias changed"):
        run(metric=cell(edited("abs(", "-abs("))["Bias"])


def test_an_estimator_of_the_users_counts():
    source = "class Own:\n def fit(self, X, y): pass\n def predict(self, X): return X[:, 0] * {}"
    run(model={"name": "sklearn", "estimator": cell(source.format(1))["Own"]()})
    with pytest.raises(InputError, match="the code of Own changed"):
        run(model={"name": "sklearn", "estimator": cell(source.format(2))["Own"]()})


@pytest.mark.parametrize(
    ("record", "said"),
    [
        (None, "have no record of their code"),
        ({"compiler": "cpython 3.0", "fingerprints": {"the model mean": ""}}, "under cpython 3.0"),
    ],
)
def test_code_that_cannot_be_compared_resumes_with_a_note(record, said):
    run(model=tree(SOURCE))
    with closing(sqlite3.connect("run/trials.db")) as db, db:
        db.execute("DELETE FROM meta WHERE key = 'code'")
        if record:
            db.execute("INSERT INTO meta VALUES ('code', ?)", [json.dumps(record)])
    info = run(model=tree(SOURCE)).info
    assert info["search"]["resumed"] == 6 and any(said in note for note in info["notes"])
    with pytest.raises(InputError, match="the code of the model mean changed"):
        run(model=tree(edited("return 3", "return 4")))


@pytest.mark.parametrize(
    ("old", "new", "inside", "options"),
    [
        ("BASE.alpha", "X[1, 2, 3]", ", in fit_rows", ["--workers", 1]),
        ("BASE.alpha", "BASE.fit(X, y[1:])", ", in fit_rows", []),
        ("return 1.5", "raise KeyError('x' * 900)", ", in weight", []),
        ("actual - forecast", "1 / 0", ", in score", ["--set", "metric=bias"]),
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
