"""A real Dask scheduler and worker processes, on loopback."""

import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import tsforecast
from helpers import LIMIT, cli, free_port, kill_tree, running, stored_trials, study, wait_for
from tsforecast import RunError, Study


@pytest.fixture
def cluster():
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"

    def start(*arguments):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    scheduler = start("scheduler", "--port", str(port))
    workers = [start("worker", address, "--no-nanny", "--nthreads", "1") for _ in range(2)]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield client, workers
    finally:
        for process in (*workers, scheduler):
            kill_tree(process)


def test_a_killed_worker_changes_no_trial_and_the_last_one_ends_the_run(
    cluster, command, capsys, monkeypatch
):
    client, workers = cluster
    local = Study.from_yaml("s.yaml").run("local", workers=0)
    remote = Study.from_yaml("s.yaml").run("remote", scheduler=client)
    assert stored_trials("remote") == stored_trials("local")
    assert remote.forecast.equals(local.forecast)

    with running([*command, "--scheduler", client.scheduler.address]) as process:
        wait_for(lambda: len(stored_trials("run")) >= 5)
        kill_tree(workers[0])
        assert len(stored_trials("run")) < 24 and process.wait(LIMIT) == 0
    assert stored_trials("run") == stored_trials("local")

    endless = ["--set", "search.trials=9999", "--out", "endless"]
    killer = threading.Thread(
        target=lambda: (wait_for(lambda: stored_trials("endless")), kill_tree(workers[1]))
    )
    killer.start()
    monkeypatch.setattr("tsforecast.executors.cluster._WAIT_FOR_WORKERS_SECONDS", 1)
    on_cluster = [*command[3:], "--scheduler", client.scheduler.address]
    code, _, error = cli(capsys, *on_cluster, *endless)
    killer.join(LIMIT)
    assert code == 1 and "lost its last worker. Waiting" in error and "no trial is lost" in error

    monkeypatch.setattr("tsforecast.executors.cluster._WAIT_FOR_WORKERS_SECONDS", 9999)
    monkeypatch.setattr("tsforecast.executors.cluster._RESTART_SECONDS", 0)
    code, _, error = cli(capsys, *on_cluster, "--set", "search.seconds=1")
    assert code == 1 and "has no workers. Waiting up to 1 s" in error


def test_a_worker_with_other_code_is_refused(cluster, registry, monkeypatch, tmp_path, root):
    client = cluster[0]
    (only_here := tmp_path / "only_here").mkdir()
    source = Path(__file__).with_name("troubled_plugin.py").read_text()
    (only_here / "absent_plugin.py").write_text(source)
    monkeypatch.syspath_prepend(only_here)
    tsforecast.register(__import__("absent_plugin").Troubled)
    study = Study(data={"dataset": "nile"}, model="troubled", tracking=False)
    with pytest.raises(RunError, match=r"absent_plugin.*Install the same"):
        study.run("run", scheduler=client)

    (there := tmp_path / "there").mkdir()
    (there / "absent_plugin.py").write_text(source.replace("self.gamma", "2 * self.gamma"))
    client.run(lambda: __import__("sys").path.insert(0, str(there)))
    with pytest.raises(RunError, match="absent_plugin differs from the coordinator's"):
        study.run("run", scheduler=client)

    (there / "absent_plugin.py").write_bytes(source.replace("\n", "\r\n").encode())
    assert len(study.run("run", scheduler=client).forecast) == 1

    built_in = shutil.copytree(root / "plugins/tsforecast_builtin", there / "tsforecast_builtin")
    with (built_in / "models/lssvm.py").open("a") as file:
        file.write("EDITED = True\n")
    with pytest.raises(RunError, match="tsforecast_builtin differs from the coordinator's"):
        study.run("other", scheduler=client)

    client.run(lambda: setattr(__import__("tsforecast"), "__version__", "0.0.1"))
    with pytest.raises(RunError, match=r"has tsforecast 0\.0\.1"):
        study.run("other", scheduler=client)


def test_an_adaptive_cluster_starts_from_no_workers():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        study().run("remote", scheduler=cluster.scheduler_address, report=False)
    study().run("local", workers=0, report=False)
    assert stored_trials("remote") == stored_trials("local")


def test_no_scheduler_is_a_clear_error(command, capsys, monkeypatch):
    monkeypatch.setattr("tsforecast.executors.cluster._CONNECT_SECONDS", 1)
    arguments = [*command[3:], "--scheduler", f"127.0.0.1:{free_port()}"]
    code, _, error = cli(capsys, *arguments, "--workers", "4")
    assert code == 2 and "No Dask scheduler answers" in error
    assert "workers=4 has no effect with a scheduler" in error
