"""The search strategies at 30, 100 and 300 evaluations: python benchmarks/strategies.py [YAML ...]

Each argument is a study's `search`, such as '{name: ga, population: 24}'.
"""

import sys
import tempfile

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd

from tsforecast import Study, compare
from tsforecast.config.document import parse_document
from tsforecast.data import DataSpec, load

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


def rows(contenders: list[str]) -> measuring.Rows:
    data = {name: load(DataSpec(dataset=name)).series[0].values[-LENGTH:] for name in SERIES}
    searches = {text: parse_document(text, "search").content for text in ("random", *contenders)}
    vary = {"search": searches, "search.trials": BUDGETS, "data": data, "search.seed": SEEDS}
    study = Study(
        data=data[SERIES[0]], holdout=40, validation={"origins": 40}, model=MODEL, tracking=False
    )
    with tempfile.TemporaryDirectory() as folder:
        table = compare(study, vary, folder, workers=measuring.CORES).table
        inside = [
            pd.read_csv(f"{folder}/runs/{run}/trials.csv")["seconds"].sum() for run in table["run"]
        ]
    shape = (len(searches), len(BUDGETS), len(SERIES), len(SEEDS), -1)
    scores = table[["validation_score", "holdout_score"]].to_numpy()
    logs = np.log(scores).reshape(shape).mean(axis=3)
    overhead = ((table["search_seconds"] - inside) / table["trials"]).to_numpy(float).reshape(shape)
    parts = (f"{part} at {budget}" for part in ("Validation", "Holdout") for budget in BUDGETS)
    yield "Strategy", *parts, f"Series won at {BUDGETS[1]}", "Overhead (ms a trial)"
    for text, relative, seconds in zip(searches, logs - logs[0, 1], overhead, strict=True):
        yield (
            f"`{text}`",
            *(f"{ratio:.3f}" for ratio in np.exp(relative.mean(axis=1)).T.ravel()),
            "" if text == "random" else f"{(relative[1, :, 0] < 0).sum()} of {len(SERIES)}",
            f"{1000 * seconds[-1].mean():.1f}",
        )


if __name__ == "__main__":
    measuring.print_table(rows(sys.argv[1:] or ["ga", "pattern", "tpe"]))
