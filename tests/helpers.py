"""What many tests share."""

import os
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import numpy as np
import pandas as pd
import psutil
import pytest

from tsforecast import Study
from tsforecast.cli import main
from tsforecast.discovery.registry import default_registry
from tsforecast.evaluation.backtest import Backtest
from tsforecast.plugin import Kernel, Model, Strategy, Transform
from tsforecast.space.parser import parse_constant

COMMAND = [sys.executable, "-m", "tsforecast"]
LIMIT = 600  # seconds for any one wait, which is ample on a busy machine
PLAIN = {"kernel": "rbf", "transforms": ["standardize"]}  # so that nothing follows the data
LSSVM = {"name": "lssvm", "lags": {"int": [1, 8]}, "gamma": {"log": [1e-2, 1e6]}, **PLAIN}
BEST_ALONE = {"ensemble": {"top": 1}}

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")


def model(name, **parameters):
    return parse_constant({"name": name, **parameters}, Model, ())


def kernel(name, **parameters):
    return parse_constant({"name": name, **parameters}, Kernel, ())


def transform(name, **parameters):
    return parse_constant({"name": name, **parameters}, Transform, ())


def strategy(name, **parameters):
    return parse_constant({"name": name, **parameters}, Strategy, ())


def built_in(kind):
    """Without chronos, which needs its extra and has tests of its own."""
    entries = [each for each in default_registry().entries(kind) if each.plugin.name != "chronos"]
    return [entry.plugin for entry in entries if entry.origin == "tsforecast-hpo"]


def quick(plugin):
    """With its defaults, except that ARIMA tries fewer orders."""
    arima = {"name": "arima", "order": ["auto", 1, 0]}
    parts = {"arima": arima, "ensemble": {"members": [arima, "lssvm"]}, "residual": {"base": arima}}
    return plugin(**{k: v for k, v in parts.get(plugin.name, {}).items() if k != "name"})


def wave(length=120, season=12, seed=0):
    rng, time = np.random.default_rng(seed), np.arange(length)
    return 50 + 0.05 * time + 8 * np.sin(2 * np.pi * time / season) + rng.normal(size=length)


def frame(series):
    ids = np.repeat(list(series), [len(values) for values in series.values()])
    return pd.DataFrame({"unique_id": ids, "y": np.concatenate(list(series.values()))})


def backtest_of(collection, origins, forecasts):
    """From each series' origins and forecasts. What lies past a series' end is not scored."""
    parts = []
    for index, (series, at, table) in enumerate(zip(collection, origins, forecasts, strict=True)):
        at, table = np.array(at), np.array(table, dtype=float)
        values = np.r_[np.where(series.observed, series.values, np.nan), [np.nan] * table.shape[1]]
        actual = values[at[:, None] + np.arange(table.shape[1])]
        parts.append(Backtest(np.full(len(at), index), at, np.full(len(at), at[0]), table, actual))
    return Backtest.joined(parts)


def study(**keys):
    search = {"name": "random", "trials": 6}
    return Study(**{"data": wave(), "model": LSSVM, "search": search, "tracking": False, **keys})


def run(out="run", report=False, **keys):
    """The report and its plots take four fifths of such a run, so a test has to ask for them."""
    return study(**keys).run(out, workers=0, report=report)


def cli(capsys, *arguments):
    """Exit code, output and errors of a command, run in this process."""
    code = main([str(argument) for argument in arguments])
    captured = capsys.readouterr()
    return code, captured.out, captured.err


def shell(*arguments, **options):
    """A command as a process of its own, which must succeed."""
    options = {"capture_output": True, "text": True, "timeout": LIMIT, **options}
    done = subprocess.run(list(map(str, arguments)), **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@contextmanager
def running(command, **options):
    """A process that is killed at the end of the block, with all that it started."""
    process = subprocess.Popen(command, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_tree(process)


def stored_trials(folder):
    """Number, point, state and score of the trials committed so far."""
    if not os.path.exists(f"{folder}/trials.db"):
        return []
    query = "SELECT number, point, state, score FROM trials WHERE search = 'model' ORDER BY number"
    # Between its creation and its first commit, the store has no table.
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(f"{folder}/trials.db")) as db:
        return db.execute(query).fetchall()
    return []


def wait_for(condition, seconds=LIMIT, pause=0.01):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(process.pid)
        for member in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait(LIMIT)
