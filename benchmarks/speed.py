"""tsforecast's speed beside its peers, one thread each. It stops if the answers disagree."""

import argparse
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd
from scipy.linalg import cholesky

import peers
from measuring import ROOT, Rows, timed, whole_process
from peers import EPSILON, GAMMA, LAGS, SIGMA
from tsforecast import Study
from tsforecast.data import DataSpec, load
from tsforecast.plugin import Plan, Series, backtest_model
from tsforecast_builtin.models.local_svr import LocalSvr
from tsforecast_builtin.models.lssvm import LsSvm
from tsforecast_builtin.models.svr import Svr

RBF = {"name": "rbf", "sigma": SIGMA}
COMMON = {"lags": LAGS, "kernel": RBF, "transforms": []}


def noisy_lorenz(length: int) -> np.ndarray:
    clean = load(DataSpec(dataset="lorenz")).series[0].values
    noise = np.random.default_rng(0).normal(0, 0.1, length)
    return np.resize((clean - clean.mean()) / clean.std(), length) + noise


def row(work: str, own: float, peer: str, other: float, agreement: str = "") -> tuple[str, ...]:
    def shown(seconds: float) -> str:
        return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"

    ratio = other / own
    return work, shown(own), peer, shown(other), f"{ratio:.{int(ratio < 10) * 2}f}×", agreement


def agreed(label: str, difference: float, tolerance: float) -> str:
    if not difference <= tolerance:
        raise SystemExit(f"The answers disagree: {label} {difference:.2g}, above {tolerance:g}.")
    return f"{label} {difference:.0e}" if difference else "identical"


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def lssvm() -> Rows:
    y, model = noisy_lorenz(1000), LsSvm(gamma=GAMMA, **COMMON)
    peers.skforecast_backtest(y, 1, 1)
    for origins, steps in ((100, 1), (20, 12)):
        plan = Plan(len(y) - steps * np.arange(origins, 0, -1), steps)
        own, seconds = timed(partial(backtest_model, model, Series.of(y), plan), 31)
        _, other = timed(partial(peers.skforecast_backtest, y, origins, steps), 3)
        reference = peers.skforecast_backtest(y, origins, steps, peers.WithBias)
        agreement = agreed("forecasts within", np.abs(own - reference).max(), 1e-8)
        work = f"LS-SVM trial, 1,000 points, {origins} origins, horizon {steps}"
        yield row(work, seconds, "skforecast + KernelRidge", other, agreement)
        if steps == 1:
            X, _ = peers.lag_rows(y)
            matrix = model.kernel(X, X) + np.eye(len(X)) / GAMMA
            _, bare = timed(partial(cholesky, matrix, lower=True, check_finite=False), 31)
            yield row("The same", seconds, "one bare Cholesky", bare)


def study() -> Rows:
    y = noisy_lorenz(1000)
    kernel = {"name": "rbf", "sigma": {"log": peers.SIGMA_RANGE}}
    keys = {
        "data": "y.csv",
        "holdout": 0,
        "metric": "mae",
        "validation": {"origins": peers.SEARCH_ORIGINS},
        "search": {"name": "tpe", "trials": peers.SEARCH_TRIALS},
        "model": {**COMMON, "name": "lssvm", "gamma": {"log": peers.GAMMA_RANGE}, "kernel": kernel},
    }
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "y.csv"), y)
        Path(folder, "study.yaml").write_text(json.dumps(keys))
        with on_cores(1):
            peer = whole_process(ROOT / "benchmarks/peers.py", "y.csv", folder=folder)
        for cores, store, work in (
            (1, "a", "That study as a process: 100 TPE trials, a new MLflow store, one core"),
            (1, "a", "The same, logging to an existing store"),
            (2, "b", "The same with a new store, and the logger on a second core"),
        ):
            out = Path(tempfile.mkdtemp(dir=folder))
            command = ("run", "study.yaml", "--out", out, "--set", f"tracking={store}.db")
            with on_cores(cores):
                own = whole_process("-m", "tsforecast", *command, folder=folder)
            result = json.loads((out / "result.json").read_text("utf-8"))
            if not result["mlflow"]:
                raise SystemExit(f"The study was not logged:\n{own.output}")
            gap = abs(result["best"]["score"] / float(peer.output.split()[-1]) - 1)
            agreement = agreed("best MAE, relative,", gap, 0.02)
            yield row(work, own.seconds, "skforecast's Bayesian search", peer.seconds, agreement)


def svr_fit() -> Rows:
    X, y = peers.lag_rows(noisy_lorenz(1000 + LAGS))
    Svr.warm_up()
    for C in (1e4, 1):
        model = Svr(C=C, epsilon=EPSILON, **COMMON)
        own, seconds = timed(partial(model.fit_rows, X, y), 5)
        other, others = timed(partial(peers.svr(C).fit, X, y), 5 if C == 1 else 1)
        primal = [
            weights @ model.kernel(centres, centres) @ weights / 2
            + C * np.maximum(np.abs(y - fit.predict(X)) - EPSILON, 0).sum()
            for fit, centres, weights in (
                (own, own.centres, own.weights),
                (other, other.support_vectors_, other.dual_coef_[0]),
            )
        ]
        agreed("primal objective higher by", primal[0] / primal[1] - 1, 1e-9)
        agreement = f"our primal objective lower by {1 - primal[0] / primal[1]:.0e}"
        work = f"One ε-SVR fit, 1,000 points, C = {C:,.0f}"
        yield row(work, seconds, "scikit-learn's SVR", others, agreement)


def svr_study() -> Rows:
    y, origins, penalties = noisy_lorenz(500), 20, [1, 10, 100, 1000, 10_000]
    Svr.warm_up()
    tree = {"name": "svr", "C": {"choice": penalties}, "epsilon": EPSILON, **COMMON}
    keys = {"holdout": 0, "metric": "mae", "validation": {"origins": origins}, "tracking": False}
    with tempfile.TemporaryDirectory() as folder:
        result = Study(data=y, model=tree, search="grid", **keys).run(folder, workers=0)
    forecasts, others = timed(lambda: [peers.svr_backtest(y, origins, C) for C in penalties])
    scores = np.abs(forecasts - y[-origins:]).mean(axis=1)
    agreement = agreed("MAE, relative,", np.abs(result.trials["score"] / scores - 1).max(), 0.05)
    work = "ε-SVR search, 500 points, 20 origins, C from 1 to 10,000"
    seconds = result.info["timing"]["search_seconds"]
    yield row(work, seconds, "a loop over scikit-learn's SVR", others, agreement)


def local() -> Rows:
    X, y = peers.lag_rows(noisy_lorenz(1000))
    past, queries = (X[:-20], y[:-20]), X[-20:]
    model = LocalSvr(tuning="query", neighbours=20, epsilon=EPSILON, **COMMON)
    LocalSvr.warm_up()
    own, seconds = timed(partial(model.fit_rows(*past).predict, queries), 3)
    other, others = timed(lambda: [peers.local_svr(model, *past, query) for query in queries])
    # libsvm's tolerance sends the odd query's pattern search another way.
    agreement = agreed("median forecast within", np.median(np.abs(own - other)), 0.01)
    work = "Grey local SVR, k = 20, pattern search for each of 20 queries"
    yield row(work, seconds, "a loop over scikit-learn's SVR", others, agreement)


def reuse() -> Rows:
    for work, path in (
        ("Causal wavelet search, the bands fixed", "benchmarks/wavelet.yaml"),
        ("The same, wavelet and level searched too", "studies/wavelet.yaml"),
        ("ARIMA ensemble search", "studies/arima_ensemble.yaml"),
    ):
        runs = []
        for megabytes in ("512", "0"):
            os.environ["TSFORECAST_CACHE_MB"] = megabytes
            with tempfile.TemporaryDirectory() as folder:
                overrides = {"tracking": False, "search.trials": 100}
                runs.append(Study.from_yaml(ROOT / path, overrides).run(folder).trials)
        del os.environ["TSFORECAST_CACHE_MB"]
        agreement = agreed("scores within", (runs[0]["score"] - runs[1]["score"]).abs().max(), 0)
        own, other = (trials["seconds"].sum() for trials in runs)
        yield row(f"{work}: 100 trials", own, "no reuse", other, agreement)


def long_series() -> Rows:
    runs = []
    for length in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            pd.DataFrame({"y": noisy_lorenz(length)}).to_parquet(Path(folder, "y.parquet"))
            keys = {"data": "y.parquet", "model": {"name": "lssvm", **COMMON}, "tracking": False}
            Path(folder, "s.yaml").write_text(json.dumps(keys))
            runs.append(whole_process("-m", "tsforecast", "run", "s.yaml", folder=folder))
    memory = f"peak memory {runs[1].gigabytes:.2f} GB against {runs[0].gigabytes:.2f}"
    work = "An LS-SVM study as a process, 1,000,000 points"
    yield row(work, runs[1].seconds, "100,000 points", runs[0].seconds, memory)


def start_up() -> Rows:
    for argument in ("--help", "plugins"):
        runs = [whole_process("-m", "tsforecast", argument, folder=ROOT) for _ in range(5)]
        yield (
            f"`tsforecast {argument}`",
            f"{np.median([r.seconds for r in runs]):.2f} s",
            *[""] * 4,
        )


def auto() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "y.csv"), load(DataSpec(dataset="co2")).series[0].values[-400:])
        command = ("auto", "y.csv", "--season", 12, "--horizon", 12)
        seconds = whole_process("-m", "tsforecast", *command, folder=folder).seconds
    yield (
        "`tsforecast auto`, 400 monthly points, a new MLflow store",
        f"{seconds:.1f} s",
        *[""] * 4,
    )


def main() -> None:
    every = (lssvm, study, svr_fit, svr_study, local, reuse, long_series, start_up, auto)
    parser = argparse.ArgumentParser(description=__doc__)
    _, parts = measuring.parse_parts(parser, {part.__name__: part for part in every})
    header = ("Work", "tsforecast", "Beside", "Its time", "Speed-up", "Answers")
    measuring.print_table(chain([header], *(part() for part in parts)))


if __name__ == "__main__":
    main()
