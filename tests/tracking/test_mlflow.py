"""Against real MLflow stores and a real server."""

import json
import shutil
import signal
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import mlflow
import pandas as pd
import psutil
import pytest

from helpers import COMMAND, cli, free_port, kill_tree, run, shell, stored_trials, wait_for
from tsforecast.config.tracking import scrubbed
from tsforecast.tracking.destination import mlflow_environment

STUDY = """
name: nile
data: {dataset: nile}
search: {name: random, trials: 8}
model: {name: lssvm, lags: {int: [1, 6]}, gamma: tune}
"""
RUN = [*COMMAND, "run", "s.yaml"]


@pytest.fixture(autouse=True)
def _study_file(_own_working_folder):
    Path("s.yaml").write_text(STUDY)


def logged(folder, uri=None):
    """The client, the parent run and its children."""
    where = json.loads(Path(folder, "result.json").read_text())["mlflow"]
    client = mlflow.MlflowClient(uri or where["tracking_uri"])
    runs = client.search_runs([where["experiment_id"]])
    children = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == where["run_id"]]
    return client, client.get_run(where["run_id"]), children


def test_two_studies_create_one_store_and_log_everything():
    other = subprocess.Popen([*RUN, "--out", "other", "--set", "validation.scheme=loo"])
    assert "tsforecast ui run" in shell(*RUN, "--out", "run").stdout and other.wait() == 0
    client, parent, children = logged("run")
    result, trials = json.loads(Path("run/result.json").read_text()), pd.read_csv("run/trials.csv")
    assert result["mlflow"]["tracking_uri"] == f"sqlite:///{Path.cwd()}/mlflow.db"
    assert parent.info.status == "FINISHED" and parent.data.tags["leaks"] == "none"
    assert parent.data.params["lags"] == str(result["best"]["params"]["lags"])
    assert parent.data.metrics["holdout.mase"] == result["holdout"]["mase"]
    assert parent.data.metrics["baseline.naive.mae"] == result["baselines"]["naive"]["mae"]
    scores = sorted(child.data.metrics["score"] for child in children)
    assert scores == pytest.approx(sorted(trials["score"]))
    curve = client.get_metric_history(parent.info.run_id, "best_so_far")
    assert [point.value for point in curve] == pytest.approx(trials["score"].cummin().tolist())
    files = {artifact.path for artifact in client.list_artifacts(parent.info.run_id)}
    assert files >= {"study.yaml", "result.json", "forecast.csv", "report.html", "plots"}
    assert "from the future" in logged("other")[1].data.tags["leaks"]

    load = f"import mlflow; model = mlflow.pyfunc.load_model({result['mlflow']['model_uri']!r})"
    printed = shell(sys.executable, "-c", f"{load}; print(model.predict(None)['forecast'][0])")
    assert float(printed.stdout) == pytest.approx(pd.read_csv("run/forecast.csv")["forecast"][0])


def test_a_killed_and_extended_study_doubles_no_run(empty_store):
    shutil.copy(empty_store, "mlflow.db")
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")
    client.delete_experiment(client.create_experiment("nile"))
    slow = ["--out", "run", "--set", "search.trials=100000", "--set", "tracking.child_runs=all"]
    process = subprocess.Popen([*RUN, *slow, "--set", "model.name=weighted_lssvm"])
    try:
        wait_for(lambda: len(client.search_runs(["2"])) > 3)
    finally:
        process.kill()
        process.wait()
    resumed = [
        "--out",
        "run",
        "--set",
        "model.name=weighted_lssvm",
        "--set",
        "tracking.child_runs=5",
    ]
    for _ in range(2):
        shell(*RUN, *resumed)
    _, parent, children = logged("run")
    assert client.get_experiment(parent.info.experiment_id).name == "nile-2"
    names = [child.info.run_name for child in children]
    assert len(set(names)) == len(names) == len(client.search_runs(["2"])) - 1
    assert len(names) < len(stored_trials("run"))
    assert {child.info.status for child in children} == {"FINISHED"}


@pytest.fixture
def server(empty_store):
    shutil.copy(empty_store, "server.db")
    port = free_port()
    options = ["--backend-store-uri", "sqlite:///server.db", "--workers", "1", "--port", str(port)]
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", *options]
    process = subprocess.Popen(command, env=mlflow_environment(), stderr=subprocess.DEVNULL)

    def answers():
        with suppress(OSError):
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/health").status == 200

    try:
        wait_for(answers)
        yield f"127.0.0.1:{port}", psutil.Process(process.pid)
    finally:
        kill_tree(process)


def test_a_server_that_stops_midway_costs_one_warning(server, capsys, monkeypatch):
    address, process = server
    family = [process, *process.children(recursive=True)]
    client = mlflow.MlflowClient(f"http://{address}")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://analyst:hunter2@{address}")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    study = subprocess.Popen([*RUN, "--out", "run", "--set", "search.trials=60"], **pipes)
    wait_for(lambda: len(client.search_experiments()) > 1 and len(client.search_runs(["1"])) > 1)
    for member in family:
        member.send_signal(signal.SIGSTOP)
    output, error = study.communicate()
    for member in family:
        member.send_signal(signal.SIGCONT)
    assert study.returncode == 0 and error.count("warning") == 1 and "tsforecast sync run" in error

    code, synced, _ = cli(capsys, "sync", "run")
    assert code == 0 and len(logged("run", f"http://{address}")[2]) == 60
    assert len(client.search_runs(["1"])) == 61
    files = b"".join(path.read_bytes() for path in Path("run").rglob("*") if path.is_file())
    assert b"hunter2" not in files + (output + error + synced).encode()


def test_a_server_that_is_down():
    with pytest.warns(UserWarning, match="The study is unharmed") as caught:
        result = run(tracking=f"http://me:hunter2@127.0.0.1:{free_port()}")
    assert len(caught) == 1 and result.info["mlflow"] is None
    assert "hunter2" not in str(caught[0].message) + Path("run/study.yaml").read_text()


def test_secrets_are_scrubbed_however_they_are_spelled():
    uri = "postgresql://me:p%40ss@db/runs?sslpassword=abc"
    assert (
        scrubbed(f"{uri} refused p@ss and abc", uri) == "postgresql://db/runs? refused *** and ***"
    )


def test_telemetry_is_off_unless_the_user_turns_it_on(monkeypatch):
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    assert mlflow_environment()["MLFLOW_DISABLE_TELEMETRY"] == "true"
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "false")
    assert mlflow_environment()["MLFLOW_DISABLE_TELEMETRY"] == "false"
