"""Estimators in the sklearn wrapper: how they are saved, and what a file may import."""

import json
import shutil
import sys
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import RandomForestRegressor, VotingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import Lasso, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler

from helpers import cli, model, run, study, wave
from tsforecast import Choice, InputError, Int, Log, Study, load_model
from tsforecast.search.store import Store

SMALL = {"holdout": 2, "validation": {"origins": 2}, "search": {"name": "random", "trials": 2}}
TRUST = "lightgbm.LGBMRegressor"
OWN_MODULE = """
from pathlib import Path
import numpy as np
from sklearn.base import BaseEstimator
Path("imported").touch()

class Jittery(BaseEstimator):
    def __init__(self, size=1.0):
        self.size = size
    def fit(self, X, y):
        self.shift_ = self.size * np.random.normal()
    def predict(self, X):
        return X[:, 0] + self.shift_
"""


def wrapped(estimator, **params):
    return {"name": "sklearn", "estimator": estimator, "params": params}


def finished(tree, out="run", workers=0):
    return study(data=wave(60), model=tree, **SMALL).run(out, workers=workers, report=False)


def study_file(estimator, more=""):
    Path("s.yaml").write_text(
        "data: {dataset: nile}\ntracking: false\nholdout: 0\nvalidation: {origins: 2}\n"
        f"model: {{name: sklearn, estimator: {estimator}{more}}}\n"
    )
    return "s.yaml"


@pytest.fixture(scope="module")
def boosted(tmp_path_factory):
    estimator = LGBMRegressor(n_estimators=5, min_child_samples=3, colsample_bytree=0.5, n_jobs=1)
    return finished(wrapped(estimator, num_leaves=Int(2, 9)), tmp_path_factory.mktemp("lgbm"))


@pytest.fixture
def own_module(monkeypatch):
    Path("own_estimators.py").write_text(OWN_MODULE)
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    sys.modules.pop("own_estimators", None)


@pytest.mark.parametrize("trust", ["lightgbm", [TRUST], LGBMRegressor])
def test_a_trusted_model_gives_the_same_forecast(boosted, trust):
    with warnings.catch_warnings(action="error"):
        loaded = load_model(boosted.folder, trust=trust)
    pd.testing.assert_frame_equal(loaded.predict(), boosted.forecast)
    assert f"--trust {TRUST}" in " ".join(boosted.info["notes"])


@pytest.mark.parametrize("trust", [(), "light", "lightgbm.LGBMClassifier", "numpy"])
def test_python_is_told_what_to_trust(boosted, trust):
    with pytest.raises(InputError, match=rf"trust=\['{TRUST}'\]"):
        load_model(boosted.folder, trust=trust)
    with pytest.raises(InputError, match=rf"trust=\['{TRUST}'\]"):
        Study.from_yaml(boosted.folder / "study.yaml", trust=trust)


@pytest.mark.parametrize(
    "command",
    [
        "check run/study.yaml",
        "run run/study.yaml --out run --workers 0",
        "predict run --save kept",
        "sweep run --vary params.num_leaves=2,3 --workers 0",
        "compare run/study.yaml --vary model.lags=2 --out compared --workers 0",
    ],
)
def test_each_command_takes_the_flag_that_its_error_names(boosted, capsys, command):
    shutil.copytree(boosted.folder, "run")
    status, _, error = cli(capsys, *command.split())
    assert status == 2 and f"--trust {TRUST} " in error
    status, output, error = cli(capsys, *command.split(), "--trust", TRUST)
    assert status == 0, error
    if command.startswith("predict"):
        assert output == Path("run/forecast.csv").read_text()
        pd.testing.assert_frame_equal(load_model("kept", trust=TRUST).predict(), boosted.forecast)
    if command.startswith("run"):
        assert json.loads(Path("run/result.json").read_text())["search"]["resumed"] == 2


def test_an_own_unseeded_estimator_is_imported_only_if_trusted_and_reaches_workers(own_module):
    file = study_file("{class: own_estimators.Jittery, size: {float: [0.5, 1]}}")
    overrides = {"search": SMALL["search"]}
    with pytest.raises(InputError, match=r"--trust own_estimators\.Jittery"):
        Study.from_yaml(file, overrides)
    assert not Path("imported").exists()
    trusted = Study.from_yaml(file, overrides, trust="own_estimators")
    result = trusted.run("run", workers=1, report=False)
    del sys.modules["own_estimators"]
    Path("imported").unlink()
    with pytest.raises(InputError, match="--trust"):
        load_model("run")
    assert not Path("imported").exists()
    loaded = load_model("run", trust="own_estimators")
    pd.testing.assert_frame_equal(loaded.predict(), result.forecast)


@pytest.mark.parametrize(
    ("estimator", "more", "trust", "message"),
    [
        ("{class: pathlib.Path}", "", "pathlib", "is not an estimator"),
        ("{class: lightgbm.basic.Path}", "", "lightgbm", "module pathlib, which is not trusted"),
        ("{class: lightgbm.__main__.X}", "", "lightgbm", "is not a name"),
        ("{class: lightgbm.LGBMRegresor}", "", "lightgbm", "Cannot import"),
        ("{class: Rigde}", "", (), "Did you mean 'Ridge'"),
        ("lightgbm.LGBMRegressor", "", (), "write {class: lightgbm.LGBMRegressor}"),
        ("StandardScaler", "", (), "fit and predict"),
        ("Pipeline", "", (), "needs the parameter 'steps'"),
        ("{alpha: 3}", "", (), "needs the key 'class'"),
        ("Ridge", "", "*", "by its name"),
        ("Ridge", "}\ntrust: {a: b", (), "no key 'trust'"),
        ("{class: Pipeline, steps: [[a, {class: Ridge}]], memory: m}", "", (), "pickles"),
        ("{class: Pipeline, steps: [[a, {class: Ridge}]]}", ", params: {memory: m}", (), "pickles"),
        (
            "{class: TransformedTargetRegressor, func: {function: numpy.log1p}, "
            "inverse_func: {function: numpy.expm1}}",
            "",
            (),
            "--trust numpy.log1p,numpy.expm1 ",
        ),
    ],
)
def test_a_file_is_refused(estimator, more, trust, message):
    with pytest.raises(InputError) as caught:
        Study.from_yaml(study_file(estimator, more), trust=trust)
    assert message in str(caught.value)


ESTIMATORS = [
    make_pipeline(MinMaxScaler((-1, 2)), RandomForestRegressor(3, random_state=4)),
    make_pipeline(StandardScaler(), Ridge(2.0), memory="cache").set_output(transform="pandas"),
    make_pipeline(
        ColumnTransformer([("a", StandardScaler(), [0, 1]), ("b", "passthrough", slice(2, 3))]),
        SelectKBest(f_regression, k=2),
        RidgeCV(np.array([0.1, 30.0])),
    ),
    TransformedTargetRegressor(Lasso(0.01), func=np.arcsinh, inverse_func=np.sinh),
    VotingRegressor([("a", Ridge()), ("b", LGBMRegressor(n_estimators=3, verbose=-1, n_jobs=1))]),
    GaussianProcessRegressor(
        2 * kernels.RBF([1.0, 2, 3, 4]) + kernels.WhiteKernel(), optimizer=None
    ),
    GridSearchCV(Ridge(), {"alpha": [0.1, 100.0]}, cv=TimeSeriesSplit(2)),
]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda each: type(each).__name__)
def test_a_study_file_rebuilds_the_estimator(estimator):
    text = study(data={"dataset": "nile"}, model=wrapped(estimator)).to_yaml("s.yaml")
    again = Study.from_yaml("s.yaml", trust=["lightgbm", "numpy", "sklearn"])
    assert again.to_yaml() == text
    rows = np.lib.stride_tricks.sliding_window_view(wave(60) / 50, 5)
    X, y = rows[:, :4], rows[:, 4]
    rebuilt = again._config.model.build({}).fit_rows(X, y)
    assert rebuilt.predict(X) == pytest.approx(clone(estimator).fit(X, y).predict(X), abs=1e-12)


def test_scikit_learns_own_need_no_trust_and_a_choice_of_them_resumes():
    pipeline = make_pipeline(StandardScaler(), RandomForestRegressor(2))
    result = finished(wrapped(Choice([pipeline, Ridge(alpha=2)])))
    pd.testing.assert_frame_equal(load_model("run").predict(), result.forecast)
    again = Study.from_yaml("run/study.yaml").run("run", workers=0, report=False)
    assert again.info["search"]["resumed"] == 2
    assert set(again.trials["estimator"]) == {"Pipeline", "Ridge"}


def test_trials_that_hold_an_estimators_repr_resume():
    finished(wrapped(Ridge(tol=0.5), alpha=Log(1, 9)))
    with closing(Store(Path("run/trials.db"))) as store:
        manifest = store.manifest()
        manifest.identity["model"]["estimator"] = "Ridge(tol=0.5)"  # as version 0.1 wrote it
        store.write(manifest)
    assert finished(wrapped(Ridge(tol=0.5), alpha=Log(1, 9))).info["search"]["resumed"] == 2
    with pytest.raises(InputError, match="different study"):
        finished(wrapped(Ridge(tol=0.4), alpha=Log(1, 9)))


class Last(RegressorMixin, BaseEstimator):
    __module__ = "__main__"

    def fit(self, X, y):
        return self

    def predict(self, X):
        return X[:, 0]


def test_a_scripts_own_class_is_trusted_by_passing_it():
    result = finished(wrapped(Last()))
    with pytest.raises(InputError, match=r"trust=\[Last\]"):
        load_model("run")
    pd.testing.assert_frame_equal(load_model("run", trust=[Last]).predict(), result.forecast)


@pytest.mark.parametrize(
    ("estimator", "reason"),
    [
        (make_pipeline(FunctionTransformer(lambda X: X), Ridge()), "<lambda> is not defined at"),
        (Ridge(random_state=np.random.RandomState(0)), "RandomState has no get_params"),
        (FrozenEstimator(Ridge().fit(np.eye(4), range(4))), "holds a fit"),
    ],
)
def test_what_cannot_be_saved_is_said_before_the_search(estimator, reason):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=reason):
        run(model=wrapped(estimator))
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("tree", "meant"),
    [
        (wrapped(LGBMRegressor(), num_leafs=Int(2, 9)), "num_leaves"),
        (wrapped(LGBMRegressor(), max_leaf=Int(2, 9)), "num_leaves"),  # which would overrule it
        (wrapped({"class": LGBMRegressor, "max_bins_": Int(9, 99)}), "max_bins"),
        (
            wrapped(make_pipeline(LGBMRegressor()), lgbmregressor__max_dept=3),
            "lgbmregressor__max_depth",
        ),
        (wrapped(make_pipeline(StandardScaler(), Ridge()), alpha=Log(1, 9)), "ridge__alpha"),
        (wrapped("Ridge", alfa=Log(1, 9)), "alpha"),
    ],
)
def test_an_unknown_parameter_is_refused(tree, meant):
    with pytest.raises(InputError, match=f"has no parameter .* Did you mean '{meant}'"):
        study(model=tree)


def test_lightgbm_takes_parameters_that_get_params_does_not_list():
    plugin = model("sklearn", estimator=LGBMRegressor(n_estimators=1), params={"max_bin": 7})
    assert plugin.fit_rows(np.eye(4), np.arange(4.0)).booster_.params["max_bin"] == 7
