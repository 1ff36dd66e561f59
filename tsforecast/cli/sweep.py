"""`tsforecast sweep` varies one hyperparameter at a time around a point."""

import argparse
from pathlib import Path

import pandas as pd

from tsforecast._base.errors import InputError
from tsforecast._base.files import folder_name, replacing
from tsforecast.cli.options import (
    add_study_options,
    add_workers_option,
    assignments,
    open_study,
    value_lists,
)
from tsforecast.data import write_csv
from tsforecast.evaluation.scores import metric_name
from tsforecast.plugin.ranges import Space
from tsforecast.results import charts
from tsforecast.results.plots import plot_parameter
from tsforecast.results.record import read_result
from tsforecast.search.sweep import sweep


def configure_sweep(parser: argparse.ArgumentParser) -> None:
    add_study_options(parser, "STUDY.yaml|DIR")
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="A parameter of the point to vary around. A run's folder supplies its best trial's.",
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=V1,V2",
        help="The values to try. Default: every parameter, over its range.",
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="For sweep.csv and sweep.png.")
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="A sweep always starts afresh, and replaces only sweep.csv and sweep.png.",
    )
    add_workers_option(parser)


def run_sweep(args: argparse.Namespace) -> int:
    is_run = args.study.is_dir()
    centre = _best_point_of(args.study) if is_run else {}
    study = open_study(args, args.study / "study.yaml" if is_run else None)
    config, _, problem = study._prepare(args.study if is_run else None)
    varied = value_lists(args.vary)
    table = sweep(config, problem, centre | assignments(args.at, "--at"), varied, args.workers)

    metric = metric_name(config.metric)
    for name, rows in table.groupby("parameter", sort=False):
        print(f"{name:>14}  validation {metric}")
        for row in rows.itertuples():
            value = f"{row.value:.6g}" if isinstance(row.value, float) else str(row.value)
            score = f"failed: {row.error}" if pd.isna(row.score) else f"{row.score:.5g}"
            print(f"{value:>14}  {score}{'  <- the point' if row.centre else ''}")
        print()
    leak = config.keys.validation.leak()
    if leak:
        print(f"LEAK: {leak}")
    folder = args.out or (args.study if is_run else Path("runs", folder_name(config.name)))
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / "sweep.csv") as partial:
        write_csv(table, partial)
    with replacing(folder / "sweep.png") as partial:
        partial.write_bytes(_plot(table, config.model.space(), metric))
    print(f"Table: {folder / 'sweep.csv'}\nPlot:  {folder / 'sweep.png'}")
    return 0


def _best_point_of(folder: Path) -> dict[str, object]:
    best = read_result(folder)["best"]
    if "trial" not in best:
        raise InputError(
            f"{folder} has a best trial for each series. Sweep its study.yaml with --at."
        )
    return dict(best["params"])


def _plot(table: pd.DataFrame, space: Space, metric: str) -> bytes:
    dimensions = {dimension.name: dimension for dimension in space.dimensions}
    groups = table.groupby("parameter", sort=False)
    figure, panels = charts.panels(len(groups), columns=3)
    for axes, (name, rows) in zip(panels, groups, strict=True):
        scores = rows["score"].astype(float)
        plot_parameter(axes, dimensions[name], rows["value"], scores, joined=True)
        if scores.max() > 20 * scores.min() > 0:
            charts.log_scale(axes, "y")
        charts.describe(axes, name, y=metric)
    return charts.png(figure)
