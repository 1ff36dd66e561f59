"""What reaches a store that is not a local file, and which store a command chooses."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow
import pytest

from helpers import LSSVM, cli, frame, study, wave
from tsforecast import Study, compare
from tsforecast.plugin import Float, LagModel, param

IDS = ("Acme-Clinic", "Zeta-Clinic")
SPIKE = 98765
API_KEY = "sk1234567"


class Hosted(LagModel):
    name = "hosted"
    x: float = param(0.5, "Fails above 0.5.", search=Float(0, 1))
    api_key: str = param(API_KEY, "A secret.")
    checkpoint: str = param("/home/ann/weights", "A path.")

    def fit_rows(self, X, y):
        if self.x > 0.5:
            raise ValueError(f"Cannot fit {SPIKE}")
        return self

    def predict(self, X):
        return X.mean(axis=1)


@pytest.fixture
def sales():
    values = wave(60)
    values[30] = SPIKE
    frame(dict(zip(IDS, [values, wave(60, seed=1)], strict=True))).to_csv("ward7.csv", index=False)
    return "ward7.csv"


def private_words_in(database, result):
    with closing(sqlite3.connect(database)) as store:
        text = "\n".join(store.iterdump())
    words = [*IDS, f"({SPIKE}", f"fit {SPIKE}", API_KEY, "/home/ann", "ward7", f"{Path.cwd()}/"]
    words.append(result["data"]["fingerprint"][:16])
    return [word for word in words if word in text]


def test_a_server_gets_hyperparameters_and_scores_until_it_is_asked_for_more(
    server, server_folder, sales, registry, monkeypatch, capsys
):
    registry.add_all([Hosted], "test")
    uri = f"http://127.0.0.1:{server}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri.replace("//", "//ann:hunter 2@"))
    model = {"name": "hosted", "lags": 2, "x": "tune"}
    result = study(name="private", data=sales, model=model, tracking=True).run("run", workers=0)
    where = result.info["mlflow"]
    client = mlflow.MlflowClient(uri)
    parent = client.get_run(where["run_id"])
    assert result.trials["state"].eq("failed").any() and result.info["health"]
    assert private_words_in(server_folder / "server.db", result.info) == []
    assert not (server_folder / "mlartifacts" / where["experiment_id"]).exists()
    assert parent.data.metrics["holdout.mase"] == result.info["holdout"]["mase"]
    assert parent.data.params["x"] == str(result.best_params["x"])
    assert parent.data.params["winner"] == "hosted"
    assert where["model_uri"] is None and "tracking.upload_data" in repr(result)

    code, printed, _ = cli(capsys, "sync", "run", "--upload-data")
    assert code == 0 and "only hyperparameters" not in printed
    assert "report.html" in [file.path for file in client.list_artifacts(where["run_id"])]
    assert len(client.search_runs([where["experiment_id"]])) == 1 + 6
    assert {IDS[0], f"fit {SPIKE}"} < set(
        private_words_in(server_folder / "server.db", result.info)
    )
    files = [*Path("run").rglob("*"), *server_folder.rglob("*")]
    assert not [file for file in files if file.is_file() and b"hunter" in file.read_bytes()]


@pytest.fixture
def shared_store(empty_store):
    """A local database whose artifacts go to a server. Uploading any would fail."""
    shutil.copy(empty_store, "mlflow.db")
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")
    client.create_experiment("study", "mlflow-artifacts:/1")
    return client


def test_a_search_for_each_series_names_none_where_artifacts_leave(shared_store, sales, log):
    search = {"name": "random", "trials": 2}
    result = study(data=sales, tuning="each", search=search).run("run", workers=0, report=False)
    assert log() == log() and log()["scores_only"]
    assert private_words_in("mlflow.db", result.info) == []
    names = {run.info.run_name for run in shared_store.search_runs(["1"])}
    assert names == {"study", "series 1 #0", "series 1 #1", "series 2 #0", "series 2 #1"}


def test_a_comparison_names_no_file_series_or_secret(shared_store, sales, registry, log):
    registry.add_all([Hosted], "test")
    failing = {"name": "hosted", "lags": 2, "x": 0.9}
    vary = {
        "data.path": [sales],
        "data.series": [list(IDS)],
        "model": [LSSVM, failing, failing | {"x": 0.1, "api_key": API_KEY}],
    }
    base = study(data=sales, tuning="each", search={"name": "random", "trials": 2})
    table = compare(base, vary, "out", workers=0).table
    assert table["state"].tolist() == ["complete", "failed", "complete"]
    assert log("out") == log("out")
    result = json.loads(Path("out/runs", table["run"][0], "result.json").read_text())
    assert private_words_in("mlflow.db", result) == []
    runs = shared_store.search_runs(["1"])
    [child] = [run for run in runs if run.data.params.get("model") == "lssvm"]
    assert len(runs) == 4 and child.data.metrics["holdout_score"] == table["holdout_score"][0]


def test_sync_and_a_saved_study_keep_to_the_studys_own_store(empty_store, monkeypatch, capsys):
    Path("project").mkdir()
    store = Path(shutil.copy(empty_store, "project/private.db")).absolute()
    text = "{data: {dataset: nile}, model: naive, tracking: {enabled: false, uri: private.db}}"
    Path("project/s.yaml").write_text(text)
    Study.from_yaml("project/s.yaml").run("run", workers=0, report=False)
    shutil.rmtree("run/model")  # slow to log
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///team.db")
    code, printed, _ = cli(capsys, "sync", "run")
    assert code == 0 and f"Logged to sqlite:///{store}:" in printed
    assert f"sqlite:///{store}" in Study.from_yaml("run/study.yaml").to_yaml()
    assert not Path("team.db").exists()


def test_sync_and_ui_keep_to_a_comparisons_own_store(server, monkeypatch, capsys):
    uri = f"http://127.0.0.1:{server}"
    base = study(name="compared", model="drift", tracking={"enabled": False, "uri": uri})
    table = compare(base, {"horizon": [1, 2]}, "out", workers=0).table
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///team.db")
    for folder in ("out", Path("out/runs", table["run"][0])):
        code, printed, _ = cli(capsys, "sync", folder)
        assert code == 0 and f"Logged to {uri}:" in printed and "only hyperparameters" in printed
        assert f"on a server already: {uri}/#/experiments/" in cli(capsys, "ui", folder)[1]
    assert not Path("team.db").exists()
