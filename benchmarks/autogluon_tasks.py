"""AutoGluon-TimeSeries on the fev-bench tasks, without its pretrained models.

Run it in an environment of its own, with `autogluon.timeseries` installed. It has the time that
`auto` is allowed, and is fitted once, on the first window. At later windows its statistical models
fit afresh and the others forecast from the newer history, since it cannot refit on new data.
"""

import argparse
import os
import tempfile
import time
from functools import partial
from typing import Any

import measuring

# It runs as one process, so its libraries may use both cores.
os.environ |= dict.fromkeys(measuring.THREAD_VARIABLES, str(measuring.CORES))

import pandas as pd
from autogluon.timeseries import TimeSeriesDataFrame, TimeSeriesPredictor
from scipy.stats import gmean

from task_windows import allowed_seconds, first_window_scores, score

PRETRAINED = ["Chronos", "Chronos2", "Toto", "Toto2"]
KEYS = {"id_column": "unique_id", "timestamp_column": "ds"}


def as_frame(task: dict[str, Any], table: pd.DataFrame) -> TimeSeriesDataFrame:
    static = task["static_covariates"]
    features = table.groupby("unique_id", as_index=False)[static].first() if static else None
    return TimeSeriesDataFrame.from_data_frame(
        table.drop(columns=static), static_features_df=features, **KEYS
    )


def measure(name: str) -> dict[str, Any]:
    task, tables = score.TASKS[name], []
    first = next(score.windows(task))[0]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        predictor = TimeSeriesPredictor(
            target="y",
            known_covariates_names=task["known_covariates"],
            prediction_length=task["horizon"],
            eval_metric="MASE",
            eval_metric_seasonal_period=task["seasonality"],
            quantile_levels=score.LEVELS,
            path=folder,
            verbosity=0,
        ).fit(
            as_frame(task, first),
            time_limit=allowed_seconds(task),
            excluded_model_types=PRETRAINED,
        )
        seconds = time.perf_counter() - started
        for history, future, _ in score.windows(task):
            known = as_frame(task, future) if task["known_covariates"] else None
            table = pd.DataFrame(predictor.predict(as_frame(task, history), known)).reset_index()
            table = table.rename(columns={"item_id": "unique_id", "timestamp": "ds"})
            tables.append(table.assign(yhat=table["0.5"]))  # MASE is least at the median
    own, peer = score.score(task, tables), task["published"]["chronos-2"]
    ratios = {key: own[key] / peer[key] for key in ("MASE", "SQL")}
    return ratios | {"first window": first_window_scores(task, tables[0]), "seconds": seconds}


def rows(names: list[str]) -> measuring.Rows:
    yield ("Task", "MASE over Chronos-2", "SQL over Chronos-2", "Seconds")
    ratios = []
    for name in names:
        own = measuring.kept(f"{name} AutoGluon", partial(measure, name))
        ratios.append([own["MASE"], own["SQL"]])
        yield (name, *(f"{ratio:.3f}" for ratio in ratios[-1]), f"{own['seconds']:.0f}")
    yield ("Geometric mean", *(f"{mean:.3f}" for mean in gmean(ratios)), "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=sorted(score.TASKS), help="Default: all.")
    measuring.print_table(rows(parser.parse_args().tasks))
