"""`tsforecast compare` runs a study over a grid of its keys, and ranks the results."""

import argparse

from tsforecast.cli.options import (
    add_overwrite_option,
    add_study_options,
    add_workers_option,
    assignments,
    load_plugins,
    value_lists,
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_options(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="A key of the study and its values, such as search.name=ga,tpe or search.seed=0,1,2. "
        "Every combination is run.",
    )
    parser.add_argument(
        "--out", metavar="DIR", help="For compare.csv and the runs (default: runs/NAME-compare)."
    )
    add_overwrite_option(parser)
    add_workers_option(parser, "Runs that go side by side")


def run(args: argparse.Namespace) -> int:
    from tsforecast.comparison.compare import compare

    load_plugins(args)
    comparison = compare(
        args.study,
        value_lists(args.vary),
        args.out,
        overrides=assignments(args.set, "--set"),
        workers=args.workers,
        overwrite=args.overwrite,
    )
    print(comparison)
    return 0
