"""Against real MLflow stores and a real server."""

import json
import re
import select
import shutil
import signal
import socket
import socketserver
import sqlite3
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

import mlflow
import pandas as pd
import psutil
import pytest
import sqlalchemy

from helpers import (
    COMMAND,
    LIMIT,
    cli,
    free_port,
    posix_only,
    run,
    running,
    shell,
    stored_trials,
    wait_for,
)
from tsforecast import InputError
from tsforecast.config.tracking import sqlite_file
from tsforecast.tracking.connection import _create_store, needs_creating
from tsforecast.tracking.destination import full_uri, mlflow_environment

STUDY = """
name: nile
data: {dataset: nile}
search: {name: random, trials: 8}
model: {name: lssvm, lags: {int: [1, 6]}, gamma: tune}
"""
RUN = [*COMMAND, "run", "s.yaml"]
# Its trials leave the processor to the logger.
SLEEPY = """
import time
from tsforecast.plugin import Float, LagModel, param

class Sleepy(LagModel):
    name = "sleepy"
    x: float = param(0.5, "Changes nothing.", search=Float(0, 1))
    def fit_rows(self, X, y):
        time.sleep(0.05)
        return self
    def predict(self, X):
        return X.mean(axis=1)
"""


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


def test_two_studies_create_one_store_and_log_everything(monkeypatch):
    Path("feature%2Fx").mkdir()
    Path("s.yaml").rename("feature%2Fx/s.yaml")
    monkeypatch.chdir("feature%2Fx")
    with running([*RUN, "--out", "other", "--set", "validation.scheme=loo"]) as other:
        assert "tsforecast ui run" in shell(*RUN, "--out", "run").stdout and other.wait(LIMIT) == 0
    client, parent, children = logged("run")
    result, trials = json.loads(Path("run/result.json").read_text()), pd.read_csv("run/trials.csv")
    assert sqlite_file(result["mlflow"]["tracking_uri"]) == Path.cwd() / "mlflow.db"
    assert parent.info.status == "FINISHED" and parent.data.tags["leaks"] == "none"
    assert parent.data.params["lags"] == str(result["best"]["params"]["lags"])
    assert (
        parent.data.tags["mlflow.note.content"]
        .replace("`", "")
        .replace("\\", "")
        .startswith(result["accuracy"])
    )
    assert parent.data.metrics["holdout.mase"] == result["holdout"]["mase"]
    assert parent.data.metrics["baseline.naive.mae"] == result["baselines"]["naive"]["mae"]
    scores = sorted(child.data.metrics["score"] for child in children)
    assert scores == pytest.approx(sorted(trials["score"]))
    curve = client.get_metric_history(parent.info.run_id, "best_so_far")
    assert [point.value for point in curve] == pytest.approx(trials["score"].cummin().tolist())
    files = {artifact.path for artifact in client.list_artifacts(parent.info.run_id)}
    assert files >= {"study.yaml", "result.json", "forecast.csv", "report.html", "plots"}
    assert "from the future" in logged("other")[1].data.tags["leaks"]

    assert parent.data.tags["mlflow.source.name"] == str(Path("s.yaml").absolute())
    for each in (parent, *children):
        assert each.data.metrics["validation.mase"] == each.data.metrics["score"]
    (dataset,) = (each.dataset for each in parent.inputs.dataset_inputs)
    assert dataset.name == "nile" and result["data"]["fingerprint"].startswith(dataset.digest)
    assert [path.name for path in Path("..").iterdir()] == ["feature%2Fx"]


ENDLESS = ["--set", "search.trials=100000", "--set", "tracking.child_runs=all"]


@pytest.fixture
def command():
    Path("sleepy.py").write_text(SLEEPY)
    Path("s.yaml").write_text(
        STUDY.replace("lssvm", "sleepy, x: tune").replace(", gamma: tune", "")
    )
    return [*RUN, "--out", "run", "--plugin", "sleepy.py", "--set", "validation.origins=2"]


def statuses_in_a_copy(database):
    """As a backup would have them that leaves out SQLite's write-ahead log."""
    with closing(sqlite3.connect(shutil.copy(database, "backup.db"))) as backup:
        return [status for (status,) in backup.execute("SELECT status FROM runs")]


@posix_only
def test_ctrl_c_leaves_no_run_running(empty_store, command):
    shutil.copy(empty_store, "mlflow.db")
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")
    with running([*command, *ENDLESS]) as process:
        wait_for(lambda: len(client.search_runs(["1"])) > 3, pause=0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait(LIMIT) == 130
    statuses = statuses_in_a_copy("mlflow.db")
    assert statuses.count("KILLED") == 1 and "RUNNING" not in statuses


def test_a_killed_and_extended_study_doubles_no_run(empty_store, command):
    shutil.copy(empty_store, "mlflow.db")
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")
    client.delete_experiment(client.create_experiment("nile"))
    with running([*command, *ENDLESS]):
        wait_for(lambda: len(client.search_runs(["2"])) > 3, pause=0.5)
    trials = len(stored_trials("run")) + 10
    shell(*command, "--set", f"search.trials={trials}", "--set", "tracking.child_runs=5")
    _, parent, children = logged("run")
    assert parent.info.status == "FINISHED"
    assert client.get_experiment(parent.info.experiment_id).name == "nile-2"
    names = [child.info.run_name for child in children]
    assert len(set(names)) == len(names) == len(client.search_runs(["2"])) - 1
    assert len(names) < trials == len(stored_trials("run"))
    assert {child.info.status for child in children} == {"FINISHED"}


class Proxy(socketserver.ThreadingTCPServer):
    """Stands before the server, and delays each request, or holds it while `flowing` is clear."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), Relay)
        self.port, self.delay, self.requests, self.flowing = port, 0, [], threading.Event()
        self.stall_at = None
        self.flowing.set()


class Relay(socketserver.BaseRequestHandler):
    def handle(self):
        proxy = self.server
        with socket.create_connection(("127.0.0.1", proxy.port)) as upstream, suppress(OSError):
            while ready := select.select([self.request, upstream], [], [], LIMIT)[0]:
                if not (data := ready[0].recv(2**16)):
                    return
                if ready[0] is self.request and (line := re.match(rb"[A-Z]+ /([^ ?]+)", data)):
                    proxy.requests.append(line[1].decode())
                    time.sleep(proxy.delay)
                    if proxy.stall_at and proxy.stall_at(proxy.requests):
                        proxy.flowing.wait(LIMIT)
                        return
                (upstream if ready[0] is self.request else self.request).sendall(data)


@pytest.fixture
def proxy(server):
    with Proxy(server) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield proxy
        proxy.flowing.set()
        proxy.shutdown()


def test_a_distant_server_gets_the_result_first_and_then_every_trial(proxy, server):
    proxy.delay = 0.1
    uri = f"http://127.0.0.1:{proxy.server_address[1]}"
    tracking = {"uri": uri, "upload_data": True}
    result = run(name="distant", tracking=tracking, search={"name": "random", "trials": 30})
    _, parent, children = logged("run", f"http://127.0.0.1:{server}")
    assert parent.info.status == "FINISHED" and result.info["mlflow"]["model_uri"]
    assert [child.info.status for child in children] == ["FINISHED"] * 30
    creations = [at for at, path in enumerate(proxy.requests) if path.endswith("runs/create")]
    assert max(at for at, path in enumerate(proxy.requests) if "artifacts/" in path) < creations[-1]
    assert sum(path.endswith("runs/get") for path in proxy.requests) < 20


def test_a_server_that_stalls_costs_one_warning(proxy, server, capsys, monkeypatch):
    address = f"127.0.0.1:{proxy.server_address[1]}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://analyst:hunter2@{address}")
    proxy.flowing.clear()
    proxy.stall_at = lambda requests: sum(path.endswith("runs/create") for path in requests) > 4
    # More trials than child runs, so that the children wait for the result.
    with pytest.warns(UserWarning, match="all the trials.*tsforecast sync .*run") as caught:
        result = run(name="stalled", tracking={"child_runs": 5, "upload_data": True})
    assert len(caught) == 1 and result.info["mlflow"]["model_uri"]
    _, parent, children = logged("run", f"http://127.0.0.1:{server}")
    assert parent.info.status == "FINISHED" and len(children) < 5

    proxy.stall_at = None
    code, synced, _ = cli(capsys, "sync", "run")
    client, parent, children = logged("run", f"http://127.0.0.1:{server}")
    assert code == 0 and [child.info.status for child in children] == ["FINISHED"] * 5
    assert len(client.search_runs([parent.info.experiment_id])) == 6
    files = b"".join(path.read_bytes() for path in Path("run").rglob("*") if path.is_file())
    assert b"hunter2" not in files + (str(caught[0].message) + synced).encode()


def test_another_versions_store_is_left_as_it_is(
    older_store, empty_store, capsys, log, monkeypatch
):
    shutil.copy(older_store, "mlflow.db")
    with pytest.warns(UserWarning, match="older than this one.*mlflow db upgrade.*sync .*run"):
        run(tracking=True)
    code, _, error = cli(capsys, "ui")
    assert code == 2 and "mlflow db upgrade" in error
    with pytest.raises(InputError, match="older than this one"):
        log()
    # Logging elsewhere opens neither the working folder's store nor the registry.
    shutil.copy(empty_store, "current.db")
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", full_uri("mlflow.db", Path()))
    assert log(uri="current.db")["model_uri"]
    assert statuses_in_a_copy("current.db") == ["FINISHED"] * 7
    assert Path("mlflow.db").read_bytes() == older_store.read_bytes()

    with closing(sqlite3.connect("current.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'unheard_of'")
    with pytest.raises(InputError, match="newer than this one"):
        needs_creating("sqlite:///current.db")
    with pytest.raises(InputError, match="not an MLflow database"):
        needs_creating("sqlite:///run/trials.db")


@pytest.mark.parametrize(
    ("given", "file", "options"),
    [
        (None, "mlflow.db", {}),
        ("a%20b.db", "a%20b.db", {}),
        ("mlflow.db?timeout=30", "mlflow.db", {"timeout": "30"}),
        ("sqlite:///a%20b.db?timeout=30", "a b.db", {"timeout": "30"}),
    ],
)
def test_a_uri_leads_sqlalchemy_to_the_right_file(given, file, options, monkeypatch):
    Path("feature%2Fx #1").mkdir()
    monkeypatch.chdir("feature%2Fx #1")
    uri = full_uri(given, Path())
    parsed = sqlalchemy.make_url(uri)
    assert Path(parsed.database) == sqlite_file(uri) == Path.cwd() / file
    assert parsed.query == options and full_uri(uri, Path("elsewhere")) == uri


def test_a_server_that_is_down():
    with pytest.warns(UserWarning, match="The study is unharmed") as caught:
        result = run(tracking=f"http://me:hunter2@127.0.0.1:{free_port()}")
    assert len(caught) == 1 and result.info["mlflow"] is None
    assert "hunter2" not in str(caught[0].message) + Path("run/study.yaml").read_text()


def test_telemetry_is_off_unless_the_user_turns_it_on(monkeypatch):
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    assert mlflow_environment()["MLFLOW_DISABLE_TELEMETRY"] == "true"
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "false")
    assert mlflow_environment()["MLFLOW_DISABLE_TELEMETRY"] == "false"


def test_a_new_store_is_closed_when_renamed_and_ignores_an_old_log(empty_store, monkeypatch):
    """Windows renames no open file, and SQLite replays any log that it finds beside a database."""
    Path("new").mkdir()
    with closing(sqlite3.connect(shutil.copy(empty_store, "deleted.db"))) as deleted:
        deleted.executescript("UPDATE alembic_version SET version_num = 'old'; VACUUM")
        shutil.copy("deleted.db-wal", "new/mlflow.db-wal")
    replace, renamed = Path.replace, []

    def checked(path, target):
        assert str(path) not in [file.path for file in psutil.Process().open_files()]
        renamed.append(target.name)
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", checked)
    uri = full_uri("new/mlflow.db", Path())
    _create_store(uri, sqlite_file(uri))
    assert renamed == ["mlflow.db"] and not needs_creating(uri)


@pytest.mark.parametrize(("file_system", "journal"), [("ext4", "wal"), ("nfs4", "delete")])
def test_only_a_store_on_a_local_disk_gets_a_write_ahead_log(file_system, journal, monkeypatch):
    root = SimpleNamespace(mountpoint=Path.cwd().anchor, fstype="ext4")
    mount = SimpleNamespace(mountpoint=str(Path.cwd()), fstype=file_system)
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: [mount, root])
    uri = full_uri("new/mlflow.db", Path())
    _create_store(uri, sqlite_file(uri))
    with closing(sqlite3.connect("new/mlflow.db")) as store:
        assert store.execute("PRAGMA journal_mode").fetchone() == (journal,)
    default = mlflow.MlflowClient(uri).get_experiment("0")
    assert default.artifact_location.endswith("new/mlruns/0")
