"""A real Dask scheduler and worker processes, on loopback."""

import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client

import tsforecast
from helpers import cli, free_port, kill_tree, stored_trials, wait_for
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


def test_same_trials_as_a_local_run_even_if_a_worker_is_killed(cluster, command):
    client, workers = cluster
    local = Study.from_yaml("s.yaml").run("local", workers=0)
    remote = Study.from_yaml("s.yaml").run("remote", scheduler=client)
    assert stored_trials("remote") == stored_trials("local")
    assert remote.forecast.equals(local.forecast)

    with subprocess.Popen([*command, "--scheduler", client.scheduler.address]) as process:
        wait_for(lambda: len(stored_trials("run")) >= 5)
        kill_tree(workers[0])
        assert len(stored_trials("run")) < 24
    assert process.returncode == 0 and stored_trials("run") == stored_trials("local")


def test_a_worker_that_lacks_a_plugin(cluster, registry, monkeypatch, tmp_path):
    (only_here := tmp_path / "only_here").mkdir()
    source = Path(__file__).with_name("troubled_plugin.py").read_text()
    (only_here / "absent_plugin.py").write_text(source)
    monkeypatch.syspath_prepend(only_here)
    tsforecast.register(__import__("absent_plugin").Troubled)
    study = Study(data={"dataset": "nile"}, model="troubled", tracking=False)
    with pytest.raises(RunError, match=r"absent_plugin.*Install the same"):
        study.run("run", scheduler=cluster[0])


def test_no_scheduler_is_a_clear_error(command, capsys, monkeypatch):
    monkeypatch.setattr("tsforecast.search.executors.cluster._CONNECT_SECONDS", 1)
    code, _, error = cli(capsys, *command[3:], "--scheduler", f"127.0.0.1:{free_port()}")
    assert code == 2 and "No Dask scheduler answers" in error
