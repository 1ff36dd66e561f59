"""Real processes, killed for real."""

import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from helpers import LIMIT, cli, is_gone, posix_only, shell, stored_trials, wait_for
from tsforecast import Study


def unbroken(**overrides):
    Study.from_yaml("s.yaml", overrides).run("unbroken", workers=0)
    return stored_trials("unbroken")


def started(command, trials):
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    wait_for(lambda: len(stored_trials("run")) >= trials or process.poll() is not None)
    return process, psutil.Process(process.pid).children(recursive=True)


@pytest.mark.parametrize("name", ["ga", "pattern", "tpe", "optuna", "random", "grid"])
def test_kill_at_a_random_moment_then_resume(command, name):
    rng = random.Random(name)
    command += ["--set", f"search.name={name}"]
    process, children = started([*command, "--workers", "2"], rng.randint(1, 16))
    time.sleep(rng.random() / 25)
    process.kill()
    process.communicate(timeout=LIMIT)
    wait_for(lambda: all(map(is_gone, children)), 20)
    assert children and 0 < len(stored_trials("run")) < 24
    Study.from_yaml("s.yaml", {"search.name": name}).run("run", workers=0)
    assert stored_trials("run") == unbroken(**{"search.name": name})
    assert Path("run/forecast.csv").read_text() == Path("unbroken/forecast.csv").read_text()


@posix_only
def test_ctrl_c_prints_the_best_and_leaves_no_process(command, capsys):
    process, children = started([*command, "--set", "search.trials=500", "--workers", "2"], 3)
    code, _, error = cli(capsys, *command[3:])
    assert code == 2 and "Another run is using run" in error
    process.send_signal(signal.SIGINT)
    error = process.communicate(timeout=LIMIT)[1]
    assert process.returncode == 130 and "Best so far" in error and "Traceback" not in error
    assert children
    wait_for(lambda: all(map(is_gone, children)), 5)  # loky's resource trackers end just after


@posix_only
def test_a_full_disk_loses_nothing(command):
    import resource

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (130_000, 130_000))

    command += ["--set", "search.trials=60", "--set", "model.pause=0"]
    full = subprocess.run(
        command, capture_output=True, text=True, preexec_fn=limit_file_size, timeout=LIMIT
    )
    assert full.returncode == 1 and "disk is full" in full.stderr and "Traceback" not in full.stderr
    assert 0 < len(stored_trials("run")) < 60
    shell(*command)
    assert stored_trials("run") == unbroken(**{"search.trials": 60, "model.pause": 0})


@posix_only
def test_no_trial_takes_the_study_down(command):
    troubles = ["segfault", "exit", "killed", "hang", "once", "none"]
    tree = {"name": "troubled", "trouble": {"choice": troubles}}
    study = Study.from_yaml(
        "s.yaml", {"model": tree, "search": {"name": "grid", "trial_seconds": 3}}
    )
    trials = study.run("run", workers=2).trials
    assert trials["state"].tolist() == ["failed"] * 4 + ["complete"] * 2
    for error, cause in zip(
        trials["error"], ["SIGSEGV", "code 3", "memory", "Timed out"], strict=False
    ):
        assert cause in error
    assert Path("crashed").exists()


def test_pruned_trials_do_not_depend_on_the_workers(command):
    Study.from_yaml("s.yaml", {"search.prune": True}).run("run", workers=3)
    assert stored_trials("run") == unbroken(**{"search.prune": True})
    assert "pruned" in [state for _, _, state, _ in stored_trials("run")]


SCRIPT = """
import multiprocessing, threadpoolctl, tsforecast
from tsforecast.plugin import LagModel
multiprocessing.set_start_method("spawn")

@tsforecast.register
class Threads(LagModel):
    name = "threads"
    def fit_rows(self, X, y):
        return self
    def predict(self, X):
        return [max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())] * len(X)

tree = {"name": "threads", "lags": "tune", "transforms": []}
study = tsforecast.Study(data={"dataset": "nile"}, model=tree, tracking=False)
print(study.run("run", workers=2).forecast["forecast"][0])
"""


def test_a_plugin_from_an_interactive_session_runs_in_single_threaded_workers(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert shell(sys.executable, "-", input=SCRIPT).stdout.strip() == "1.0"


def test_a_trial_that_timed_out_runs_again_when_it_has_more_time(command):
    def run(out, limit):
        tree = {"name": "troubled", "pause": {"choice": [0, 1.1]}, "lags": {"int": [2, 3]}}
        keys = {"model": tree, "search": {"name": "grid", "trial_seconds": limit}}
        keys |= {"holdout": 0, "validation.origins": 1}
        return Study.from_yaml("s.yaml", keys).run(out, report=False)

    assert sorted(run("run", 1).trials["state"]) == ["complete"] * 2 + ["failed"] * 2
    assert run("run", 1).info["search"]["resumed"] == 4
    assert run("run", 60).info["search"]["resumed"] == 2
    run("ample", 60)
    assert stored_trials("run") == stored_trials("ample")
