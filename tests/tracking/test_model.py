"""The logged model, loaded and served where tsforecast is not installed."""

import copy
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import urllib.error
import urllib.request
import warnings
from contextlib import suppress
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

from helpers import LIMIT, free_port, run, running, shell, wait_for, wave
from tsforecast import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the notes on reading data

PLUGIN = """
import toolz
from tsforecast.plugin import LagModel

class Halfway(LagModel):
    name = "halfway"
    def fit_rows(self, X, y):
        return self
    def predict(self, X):
        return toolz.identity(X).mean(axis=1)
"""
MONTHS = pd.period_range("2010-01", periods=126, freq="M").astype(str)
SALES = pd.DataFrame({"month": MONTHS, "units": wave(126).round()})


@pytest.fixture
def logged(empty_store, log, registry):
    """A run's own model, and the folder of its MLflow model, which has a third-party member."""
    shutil.copy(empty_store, "mlflow.db")
    Path("my plugin.py").write_text(PLUGIN)
    registry.load_file(Path("my plugin.py"))
    result = run(data=SALES[:120], horizon=2, ensemble={"partners": ["halfway"]})
    Path("folder").mkdir()
    return result.model, mlflow.artifacts.download_artifacts(log()["model_uri"], dst_path="folder")


def test_python_may_pass_whatever_predict_takes(logged):
    own, folder = logged
    mlflows_predict = mlflow.pyfunc.PyFuncModel.predict
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = mlflow.pyfunc.load_model(folder)
    assert not [each for each in caught if "hint" in str(each.message)]
    assert model.metadata.get_output_schema().input_names() == list(own.predict())
    assert model.metadata.metadata["tsforecast_input_columns"] == ["units", "month"]
    for nothing in (None, pd.DataFrame(), []):
        assert model.predict(nothing, params={"horizon": 3}).equals(own.predict(horizon=3))
    renamed = SALES.set_axis(["when", "sold"], axis=1).astype({"sold": int})
    dated = SALES.set_index(pd.to_datetime(SALES["month"]))["units"]
    for history in (SALES, renamed, dated, wave(126), {"units": wave(126)}):
        expected = own.predict(history, refit=True)
        assert model.predict(history, params={"refit": True}).equals(expected)
    with pytest.raises(InputError, match="horizon is a whole number"):
        model.predict(None, params={"horizon": -1})
    assert copy.deepcopy(model).predict(data=renamed).equals(own.predict(renamed))
    assert model.unwrap_python_model().predict(None, renamed).equals(own.predict(renamed))
    assert mlflow.pyfunc.PyFuncModel.predict is mlflows_predict


def test_a_true_or_false_covariate_from_pandas_in_a_folder_with_a_percent_sign(
    empty_store, log, monkeypatch, tmp_path
):
    Path("feature%2Fx").mkdir()
    monkeypatch.chdir("feature%2Fx")
    shutil.copy(empty_store, "mlflow.db")
    promotion = np.append(np.random.default_rng(0).random(124) < 0.4, [True, False])
    units = np.append((10 + 30 * promotion + wave(126) / 50)[:124], [np.nan] * 2)
    SALES.assign(units=units, promotion=promotion).to_csv("sales.csv", index=False)
    data = {"path": "sales.csv", "value": "units", "exogenous": {"known": "promotion"}}
    run(data=data, horizon=2, model={"name": "lssvm", "lags": 1, "kernel": "linear"})
    (downloads := tmp_path / "downloads").mkdir()
    model = mlflow.pyfunc.load_model(
        log(uri="mlflow.db?timeout=30")["model_uri"], dst_path=downloads
    )
    forecast = model.predict(pd.read_csv("sales.csv"))["forecast"]
    assert forecast.tolist() == pytest.approx([41, 11], abs=2)


def bare_python():
    """It has this environment's libraries, but neither tsforecast nor its entry point."""
    shell(sys.executable, "-m", "venv", "--without-pip", "env")
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": "env"}))
    for library in Path(sysconfig.get_path("purelib")).iterdir():
        if "tsforecast" not in library.name:
            (packages / library.name).symlink_to(library)
    return Path("env/bin/python").absolute()


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_it_is_served_without_tsforecast_or_the_plugin(logged, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    own, folder = logged
    requirements = Path(folder, "requirements.txt").read_text()
    assert not re.search("^tsforecast", requirements, re.MULTILINE)
    assert "\nnumpy==" in requirements and "\ntoolz==" in requirements
    Path("my plugin.py").unlink()
    python, port = bare_python(), free_port()
    shell(python, "-c", "import importlib.util as u; assert not u.find_spec('tsforecast')")

    def post(body, kind="application/json"):
        content = (body if isinstance(body, str) else json.dumps(body)).encode()
        url = f"http://127.0.0.1:{port}/invocations"
        request = urllib.request.Request(url, content, {"Content-Type": kind})
        with urllib.request.urlopen(request, timeout=LIMIT) as response:
            return pd.DataFrame(json.load(response)["predictions"])

    def is_ready():
        assert process.poll() is None, Path("log").read_text()
        with suppress(OSError):
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/ping", timeout=LIMIT)

    # This is what `mlflow models serve` starts.
    app = ["mlflow.pyfunc.scoring_server.app:app", "--host", "127.0.0.1", "--port", str(port)]
    environment = os.environ | {"__pyfunc_model_path__": folder}
    options = {"env": environment, "stderr": subprocess.STDOUT}
    with (
        open("log", "w") as log,
        running([python, "-m", "uvicorn", *app], stdout=log, **options) as process,
    ):
        wait_for(is_ready, pause=0.2)
        new = SALES[120:].astype({"units": int})
        rows = new.to_dict("records")
        expected = own.predict(new)
        for body in (
            {"inputs": rows},
            {"inputs": new.to_dict("list")},
            {"instances": rows},
            {"dataframe_records": rows},
            {"dataframe_split": new.to_dict("split")},
        ):
            pd.testing.assert_frame_equal(post(body), expected)
        pd.testing.assert_frame_equal(post(new.to_csv(index=False), "text/csv"), expected)
        values = SALES["units"].tolist()
        assert np.allclose(post({"inputs": values})["forecast"], expected["forecast"])
        values[-3] = None
        with_gap = own.predict(np.array(values, dtype=float))["forecast"]
        for inputs in (values, {"month": list(MONTHS), "units": values}):
            assert np.allclose(post({"inputs": inputs})["forecast"], with_gap)
        for nothing in ([], {}, None):
            answer = post({"inputs": nothing, "params": {"horizon": 3}})
            pd.testing.assert_frame_equal(answer, own.predict(horizon=3))
        with pytest.raises(urllib.error.HTTPError) as refusal:
            post({"inputs": [], "params": {"horizon": -1}})
        assert refusal.value.code == 400
        assert "horizon is a whole number" in json.load(refusal.value)["message"]
