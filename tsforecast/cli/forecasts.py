"""The commands that forecast from a data file or a saved model: `auto` and `predict`."""

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path

from tsforecast._base.errors import InputError
from tsforecast.cli.data_options import add_data_options, add_data_source, data_options
from tsforecast.cli.options import (
    add_plugin_option,
    add_run_options,
    add_scheduler_option,
    add_set_option,
    add_trust_option,
    assignments,
    load_plugins,
)


def configure_auto(parser: argparse.ArgumentParser) -> None:
    add_data_source(parser)
    parser.add_argument(
        "--horizon", type=int, required=True, metavar="H", help="Periods to forecast."
    )
    parser.add_argument(
        "--holdout",
        metavar="N",
        help="How many of the last observations the search never sees; 0 for none.",
    )
    parser.add_argument(
        "--hierarchy",
        action="extend",
        nargs="+",
        metavar="KEYS",
        help="Keys to add the series up by, such as State/Region,Purpose: nested with a slash, "
        "and crossed with a comma.",
    )
    parser.add_argument(
        "--preset", default="default", metavar="NAME", help="The plugin that chooses the study."
    )
    parser.add_argument(
        "--include",
        action="append",
        default=[],
        metavar="MODEL",
        help="One more model for the portfolio, such as chronos or '{name: ar, order: 3}'.",
    )
    parser.add_argument(
        "--effort",
        choices=("fast", "normal", "best"),
        default="normal",
        help="How much work to spend. Runs stay repeatable.",
    )
    parser.add_argument(
        "--seconds", type=float, metavar="S", help="A time limit for the whole run."
    )
    add_plugin_option(parser)
    add_trust_option(parser)
    add_run_options(parser)
    add_scheduler_option(parser)
    add_set_option(parser)
    add_data_options(parser)


def run_auto(args: argparse.Namespace) -> int:
    from tsforecast._auto import auto

    load_plugins(args)
    holdout = assignments([f"holdout={args.holdout or ''}"], "--holdout")["holdout"]
    overrides = assignments(args.set, "--set")
    options = data_options(args) | {"effort": args.effort, "seconds": args.seconds}
    options["include"] = [
        assignments([f"include={each}"], "--include")["include"] for each in args.include
    ]
    if args.hierarchy:
        options["hierarchy"] = [item for items in args.hierarchy for item in items.split(",")]
    if args.dataset:
        options["dataset"] = args.dataset
        overrides.setdefault("name", args.dataset)
    study = auto(
        args.data, args.horizon, holdout=holdout, overrides=overrides, preset=args.preset, **options
    )
    result = study.run(
        args.out, workers=args.workers, overwrite=args.overwrite, scheduler=args.scheduler
    )
    print(result)
    print(f"Study:    {result.folder / 'study.yaml'} (edit it, and `run` it with a new --out)")
    return 0


def configure_predict(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="A run's folder, or its model/.")
    parser.add_argument(
        "--data",
        metavar="FILE",
        help="Rows to merge with the saved data: new ones, corrections or future covariates.",
    )
    parser.add_argument("--horizon", type=int, metavar="H", help="Default: the study's.")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="Write to a .csv, .parquet or .xlsx file.",
    )
    parser.add_argument("--refit", action="store_true", help="Fit again, without searching.")
    parser.add_argument(
        "--save",
        metavar="DIR",
        help="Keep the model with the newer data in this folder, and go on from any update there.",
    )
    parser.add_argument(
        "--replace", action="store_true", help="Use --data in place of the saved history."
    )
    parser.add_argument(
        "--accept", action="store_true", help="Save new values even if they are wildly off."
    )
    parser.add_argument(
        "--totals", action="store_true", help="Add the rows of a hierarchy's aggregates."
    )
    parser.add_argument(
        "--cumulative", action="store_true", help="Forecast the sums over lead times 1 to h."
    )
    parser.add_argument("--samples", type=int, metavar="N", help="Print N joint sample paths.")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="Of those paths.")
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="Processes that share a refit (default: the machine's cores for a large ensemble of "
        "built-in models; 0 stays in this process).",
    )
    add_plugin_option(parser)
    add_trust_option(parser)
    add_scheduler_option(parser)
    add_data_options(parser)


def run_predict(args: argparse.Namespace) -> int:
    from tsforecast.data.export import check_table_file, write_csv, write_table
    from tsforecast.forecast.forecaster import load_model

    options = data_options(args)
    if options and args.data is None:
        raise InputError(f"--{next(iter(options))} says how to read --data, which was not given.")
    if args.out:
        check_table_file(args.out)
        if args.data and args.out.resolve() == Path(args.data).resolve():
            raise InputError("--out would replace the file of --data. Give another name.")
        if args.save and args.out.resolve().parent == Path(args.save).resolve():
            raise InputError("The folder of --save holds only the model. Put --out elsewhere.")
    load_plugins(args)
    with redirect_stdout(sys.stderr):  # what a library prints as it fits must stay out of the table
        model = load_model(args.folder)
        table = model.predict(
            args.data,
            horizon=args.horizon,
            refit=args.refit,
            save=args.save,
            workers=args.workers,
            scheduler=args.scheduler,
            replace=args.replace,
            accept=args.accept,
            totals=args.totals,
            cumulative=args.cumulative,
            samples=args.samples,
            seed=args.seed,
            **options,
        )
    if args.out:
        write_table(table, args.out)
    else:
        write_csv(table, sys.stdout)
    return 0
