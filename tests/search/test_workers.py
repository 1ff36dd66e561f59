"""Worker processes: kept ones behave like new ones, and none outlives or disturbs its program."""

import importlib
import os
import signal
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import pytest

from helpers import (
    COMMAND,
    LIMIT,
    is_gone,
    posix_only,
    running,
    shell,
    stored_trials,
    study,
    wait_for,
    wave,
)
from tsforecast import InputError
from tsforecast._base import processes
from tsforecast.executors.local import Processes

pytestmark = pytest.mark.filterwarnings("ignore:The study cannot be saved")


class Evaluating:
    """A task that arrives as a new function, so that it does not count as code of the user's."""

    def __init__(self, expression):
        self.expression = expression

    def __reduce__(self):
        return eval, (f"lambda problem, os=__import__('os'): ({self.expression})", {})


@pytest.fixture(scope="module")
def in_a_worker():
    problem = study()._prepare()[2]

    def in_a_worker(expression):
        with closing(Processes(problem, 1)) as executor:
            return executor.submit(Evaluating(expression), None).result(LIMIT)

    return in_a_worker


def test_kept_and_new_workers_give_the_same_run(in_a_worker, monkeypatch):
    pid = in_a_worker("os.getpid()")
    study(data=wave(seed=1)).run("earlier", report=False)
    kept = study().run("kept", report=False)
    assert psutil.Process(pid).is_running()
    monkeypatch.setenv("TSFORECAST_IDLE_SECONDS", "0")
    new = study().run("new", workers=2, report=False)
    assert stored_trials("kept") == stored_trials("new") and kept.forecast.equals(new.forecast)
    assert not psutil.pid_exists(in_a_worker("os.getpid()"))
    monkeypatch.setenv("TSFORECAST_IDLE_SECONDS", "no")
    with pytest.raises(InputError, match="TSFORECAST_IDLE_SECONDS must be a whole number"):
        study().run("refused")


def test_a_kept_worker_follows_the_folder_and_the_path(in_a_worker, monkeypatch):
    processes.end_idle()
    seen = []
    for folder in (Path("a").absolute(), Path("b").absolute()):
        folder.mkdir()
        monkeypatch.chdir(folder)
        monkeypatch.syspath_prepend(folder)
        pid, *places = in_a_worker("os.getpid(), os.getcwd(), os.sys.path[0]")
        assert places == [str(folder)] * 2
        seen.append(pid)
    assert seen[0] == seen[1]


def test_a_worker_is_replaced_when_the_environment_changes_or_it_dies(in_a_worker, monkeypatch):
    first = in_a_worker("os.getpid()")
    monkeypatch.setenv("READ_AT_IMPORT", "new")
    second, value = in_a_worker("os.getpid(), os.environ['READ_AT_IMPORT']")
    assert value == "new" and not psutil.pid_exists(first)
    psutil.Process(second).kill()
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 1)
    third = psutil.Process(in_a_worker("os.getpid()"))
    wait_for(lambda: is_gone(third), 20)


def test_a_task_that_raises_or_exits_is_not_blamed_on_memory(in_a_worker):
    assert "ZeroDivisionError" in in_a_worker("1 / 0").reason
    assert "cannot pickle" in in_a_worker("__import__('threading').Lock()").reason
    assert "SystemExit: 3" in in_a_worker("os.sys.exit(3)").reason
    assert "died twice (exit code 3)" in in_a_worker("os._exit(3)").reason


@posix_only
def test_trials_run_while_the_program_has_thousands_of_files_open():
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= limits[1] < 2048:
        pytest.skip("the system allows too few open files")
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1100):
            stack.enter_context(open(os.devnull))
        processes.end_idle()
        assert set(study().run("run", report=False).trials["state"]) == {"complete"}


PARENT = """
import ctypes, os, subprocess
from pathlib import Path
from tsforecast_builtin.models.naive import Naive

class Parent(Naive):
    name = "parent"
    crashes: bool = False
    def backtest(self, series, plan):
        pids = [os.getpid(), subprocess.Popen(["sleep", "600"], close_fds=False).pid]
        pids.append(subprocess.getoutput("sleep 600 >/dev/null 2>&1 & echo $!"))  # an orphan
        if not self.crashes:
            pids.append(subprocess.Popen(["sleep", "600"], start_new_session=True).pid)
        with Path("pids").open("a") as file:
            print(*pids, file=file)
        if self.crashes:
            os._exit(1)
        ctypes.PyDLL(None).sleep(600)  # native code that holds the interpreter's lock
"""


@posix_only
@pytest.mark.parametrize(
    "end", ["SIGTERM", "SIGKILL", "search.trial_seconds=1", "model.crashes=true"]
)
def test_no_process_that_a_plugin_started_is_left(end):
    Path("parent.py").write_text(PARENT)
    Path("s.yaml").write_text("{data: {dataset: nile}, model: {name: parent}, tracking: false}")
    options = ["--set", end] if "=" in end else []
    with running([*COMMAND, "run", "s.yaml", "--plugin", "parent.py", *options]) as process:
        wait_for(lambda: Path("pids").exists() and Path("pids").read_text())
        if not options:
            process.send_signal(getattr(signal, end))
        process.wait(60)
    pids = list(map(int, Path("pids").read_text().split()))
    wait_for(lambda: not any(map(is_running, pids)), 20)


def is_running(pid):
    try:
        return not is_gone(psutil.Process(pid))
    except psutil.NoSuchProcess:
        return False


PLUGIN = """
import numpy as np
from tsforecast.plugin import LagModel
from its_level import SHIFT

class Flat(LagModel):
    name = "flat"
    def fit_rows(self, X, y):
        return self
    def predict(self, X):
        return np.full(len(X), 10.0 + SHIFT)
"""
ESTIMATOR = """
class Flat:
    def fit(self, X, y):
        pass
    def predict(self, X):
        return [10.0] * len(X)
"""


@pytest.fixture
def imported(monkeypatch):
    """Writes and imports a module of the user's."""
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = []

    def imported(name, text):
        Path(f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        names.append(name)
        return importlib.import_module(name)

    yield imported
    for name in names:
        sys.modules.pop(name, None)


def forecast(model, **options):
    tree = {"transforms": [], **model}
    result = study(model=tree).run("run", report=False, overwrite=True, **options)
    return result.forecast["forecast"][0]


def test_workers_run_the_plugin_that_the_program_imported_until_it_is_reloaded(imported):
    imported("its_level", "SHIFT = 1")
    plugin = imported("flat_plugin", PLUGIN)
    Path("flat_plugin.py").write_text(PLUGIN.replace("10.0", "200.0"))
    Path("its_level.py").write_text("SHIFT = 2")
    assert forecast({"name": plugin.Flat}) == forecast({"name": plugin.Flat}, workers=0) == 11
    importlib.reload(plugin)
    assert forecast({"name": plugin.Flat}) == 201


def test_an_estimator_that_was_edited_before_any_run_must_be_reloaded(imported):
    module = imported("flat_estimator", ESTIMATOR)
    Path("flat_estimator.py").write_text(ESTIMATOR.replace("10.0", "200.0"))
    with pytest.raises(InputError, match=r"flat_estimator was edited.*importlib\.reload"):
        forecast({"name": "sklearn", "estimator": module.Flat()})
    importlib.reload(module)
    assert forecast({"name": "sklearn", "estimator": module.Flat()}) == 200


def test_a_plugin_leaves_nothing_behind_in_a_later_studys_worker(in_a_worker):
    def marking(actual, forecast):
        os.environ["MARKED"] = str(os.getpid())
        return abs(actual - forecast)

    study(metric=marking).run("run", report=False)
    assert in_a_worker("os.environ.get('MARKED')") in (None, str(os.getpid()))
    del os.environ["MARKED"]


PROGRAM = """
import multiprocessing, sys
import joblib
from tsforecast import Study

def run(out):
    Study(data={"dataset": "nile"}, model="drift", tracking=False).run(out, report=False)

if __name__ == "__main__":
    run("first")
    assert multiprocessing.get_context("loky").__module__.startswith("joblib")
    sys.stdout = None  # as without a console
    child = multiprocessing.get_context("fork").Process(target=run, args=["second"], daemon=True)
    child.start()
    child.join(60)
    sys.exit(child.exitcode != 0)
"""


@posix_only
def test_a_program_keeps_its_own_processes_and_modules():
    Path("elsewhere").mkdir()
    Path("elsewhere/program.py").write_text(PROGRAM)
    Path("random.py").write_text("raise SystemExit('the working folder was imported')")
    assert "working folder" not in shell(sys.executable, "elsewhere/program.py").stderr
    assert stored_trials("first") == stored_trials("second") != []


LOOKING = """
import threadpoolctl
from tsforecast.plugin import LagModel

class Looking(LagModel):
    name = "looking"
    def fit_rows(self, X, y):
        print("threads", {pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
        return self
    def predict(self, X):
        return X[:, 0]
"""


def test_a_commands_workers_have_one_thread_and_print_to_standard_error(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    Path("looking.py").write_text(LOOKING)
    Path("s.yaml").write_text("{data: {dataset: nile}, model: looking, tracking: false}")
    printed = shell(*COMMAND, "run", "s.yaml", "--plugin", "looking.py").stderr
    assert "threads {1}" in printed and "threads {2}" not in printed
