"""The search strategies at 30, 100 and 300 evaluations: python benchmarks/strategies.py [YAML ...]

Each argument is a study's `search`, such as '{name: ga, population: 24}'.
"""

import math
import sys
import tempfile
from contextlib import closing
from itertools import product
from pathlib import Path

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np

from tsforecast import Study
from tsforecast.config.document import parse_document
from tsforecast.data import DataSpec, load
from tsforecast.forecast.refit import refit
from tsforecast.search.executors.local import InProcess
from tsforecast.search.loop import Searcher, Target
from tsforecast.search.store import Store

SERIES = ("sunspots", "co2", "elnino", "gdp", "lorenz", "mackey_glass")
BUDGETS, SEEDS, LENGTH = (30, 100, 300), range(10), 300
MODEL = {
    "name": "lssvm",
    "lags": {"int": [1, 24]},
    "delay": "tune",
    "gamma": "tune",
    "kernel": {"choice": [{"name": name, "sigma": "tune"} for name in ("rbf", "laplacian")]},
    "transforms": [{"choice": ["identity", "difference"]}, "standardize"],
}


def search(task: tuple[str, str, int]) -> tuple[list[list[float]], float]:
    """The best trial's validation and holdout MASE at each budget, and the overhead per trial."""
    settings, dataset, seed = task
    keys = parse_document(settings, "search").content
    keys = keys if isinstance(keys, dict) else {"name": keys}
    config, _, job = Study(
        data=load(DataSpec(dataset=dataset)).series[0].values[-LENGTH:],
        holdout=40,
        validation={"origins": 40},
        search=keys | {"trials": BUDGETS[-1], "seed": seed},
        model=MODEL,
    )._prepare()
    # The loop of a real run, without writing a report for each of 720 searches.
    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder, "db"))) as store:
        searcher = Searcher(job, config.strategy, config.budget, InProcess(job), store)
        found = searcher.search(Target("model", "model", [0]), [], math.inf, lambda _: None)
        overhead = store.elapsed("model") - sum(trial.outcome.seconds for trial in found.trials)
    scores = []
    for budget in BUDGETS:
        best = next(trial for trial in found.ranking if trial.number < budget)
        holdout = refit(job, config.model.build(best.point), 0, holdout_only=True).holdout
        scores.append([best.outcome.score, holdout.score(job.whole[0], job.metric)])
    return scores, overhead / len(found.trials)


def rows(contenders: list[str]) -> measuring.Rows:
    yield (
        "Strategy",
        *(f"{part} at {budget}" for part in ("Validation", "Holdout") for budget in BUDGETS),
        "Series won at 100",
        "Overhead (ms a trial)",
    )
    reference = None
    for settings in ("random", *contenders):
        results = measuring.in_parallel(search, list(product([settings], SERIES, SEEDS)))
        logs = np.log([scores for scores, _ in results])
        by_series = logs.reshape(len(SERIES), len(SEEDS), len(BUDGETS), 2).mean(axis=1)
        reference = by_series[:, 1:2] if reference is None else reference
        relative = by_series - reference
        yield (
            f"`{settings}`",
            *(f"{ratio:.3f}" for ratio in np.exp(relative.mean(axis=0)).T.ravel()),
            "" if settings == "random" else f"{(relative[:, 1, 0] < 0).sum()} of {len(SERIES)}",
            f"{1000 * np.mean([overhead for _, overhead in results]):.1f}",
        )


if __name__ == "__main__":
    measuring.print_table(rows(sys.argv[1:] or ["ga", "pattern", "tpe"]))
