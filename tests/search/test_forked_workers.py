"""Workers forked from a kept server must behave like new interpreters, their plain twin."""

import importlib
import os
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from helpers import COMMAND, LIMIT, is_gone, shell, stored_trials, study, wait_for
from tsforecast import InputError
from tsforecast.search.executors.local import Processes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture(scope="module")
def in_a_worker():
    job = study()._prepare()[2]

    def in_a_worker(function):
        with closing(Processes(job, 1)) as executor:
            return executor.submit(lambda job: function(), None).result(LIMIT)

    return in_a_worker


def test_forked_and_spawned_workers_give_the_same_run(in_a_worker, monkeypatch):
    forked = study().run("forked", workers=2, report=False)
    assert in_a_worker(os.getppid) != os.getpid()
    monkeypatch.setenv("TSFORECAST_FORK", "0")
    spawned = study().run("spawned", report=False)
    assert in_a_worker(os.getppid) == os.getpid()
    assert stored_trials("forked") == stored_trials("spawned")
    assert forked.forecast.equals(spawned.forecast)
    monkeypatch.setenv("TSFORECAST_FORK", "no")
    with pytest.raises(InputError, match="TSFORECAST_FORK must be 0 or 1"):
        study().run("refused")


def test_a_kept_server_carries_nothing_from_one_run_to_the_next(in_a_worker, monkeypatch, capfd):
    def look():
        import numpy.random

        was_marked, np.marked = hasattr(np, "marked"), True
        print("seen", file=sys.stderr)
        edited = importlib.import_module("edited").VALUE
        return os.getppid(), was_marked, numpy.random.rand(), Path.cwd().name, edited

    seen = []
    for folder, value in (("a", 1), ("b", 22)):
        Path(folder).mkdir()
        monkeypatch.chdir(folder)
        monkeypatch.syspath_prepend(Path.cwd())
        Path("edited.py").write_text(f"VALUE = {value}")
        seen.append(in_a_worker(look))
    servers, marks, draws, folders, values = zip(*seen, strict=True)
    assert servers[0] == servers[1] and draws[0] != draws[1]
    assert (marks, folders, values) == ((False, False), ("a", "b"), (1, 22))
    assert capfd.readouterr().err.count("seen") == 2


def test_a_server_is_replaced_when_the_environment_changes_or_it_dies(in_a_worker, monkeypatch):
    first = psutil.Process(in_a_worker(os.getppid))
    monkeypatch.setenv("READ_AT_IMPORT", "new")
    pid, value = in_a_worker(lambda: (os.getppid(), os.environ["READ_AT_IMPORT"]))
    assert pid != first.pid and value == "new"
    wait_for(lambda: is_gone(first), 20)
    second = psutil.Process(pid)
    second.kill()
    wait_for(lambda: is_gone(second), 20)
    assert in_a_worker(os.getppid) != pid


def test_a_task_that_raises_or_exits_is_not_blamed_on_memory(in_a_worker):
    assert "ZeroDivisionError" in in_a_worker(lambda: 1 / 0).reason
    assert "cannot pickle" in in_a_worker(lambda: threading.Lock()).reason
    assert "died twice (exit code 3)" in in_a_worker(lambda: sys.exit(3)).reason


PLUGIN = """
import sys, threadpoolctl
from tsforecast.plugin import LagModel

class Looking(LagModel):
    name = "looking"
    def fit_rows(self, X, y):
        threads = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        print("threads", threads, "shared", "tsforecast.cli" in sys.modules)
        return self
    def predict(self, X):
        return X[:, 0]
"""


def test_a_commands_workers_share_its_imports_but_not_its_threads(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    Path("looking.py").write_text(PLUGIN)
    Path("s.yaml").write_text("{data: {dataset: nile}, model: looking, tracking: false}")
    printed = shell(*COMMAND, "run", "s.yaml", "--plugin", "looking.py").stderr
    assert "threads {1} shared True" in printed and "threads {2}" not in printed
