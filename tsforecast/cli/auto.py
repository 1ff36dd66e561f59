"""`tsforecast auto` forecasts a data file with a study that a preset chooses."""

import argparse

from tsforecast.cli.data_options import add_data_options, add_data_source, data_options
from tsforecast.cli.options import (
    add_plugin_option,
    add_run_options,
    add_set_option,
    add_trust_option,
    assignments,
    load_plugins,
)


def configure(parser: argparse.ArgumentParser) -> None:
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
        "--preset", default="default", metavar="NAME", help="The plugin that chooses the study."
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
    add_set_option(parser)
    add_data_options(parser)


def run(args: argparse.Namespace) -> int:
    from tsforecast._auto import auto

    load_plugins(args)
    holdout = assignments([f"holdout={args.holdout or ''}"], "--holdout")["holdout"]
    overrides = assignments(args.set, "--set")
    options = data_options(args) | {"effort": args.effort, "seconds": args.seconds}
    if args.dataset:
        options["dataset"] = args.dataset
        overrides.setdefault("name", args.dataset)
    study = auto(
        args.data, args.horizon, holdout=holdout, overrides=overrides, preset=args.preset, **options
    )
    result = study.run(args.out, workers=args.workers, overwrite=args.overwrite)
    print(result)
    print(f"Study:    {result.folder / 'study.yaml'} (edit it, and `run` it with a new --out)")
    return 0
