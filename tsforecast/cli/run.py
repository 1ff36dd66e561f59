"""`tsforecast run` runs or resumes a study."""

import argparse

from tsforecast.cli.options import add_run_options, add_study_options, open_study


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_options(parser)
    add_run_options(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")


def run(args: argparse.Namespace) -> int:
    print(
        open_study(args).run(
            args.out, workers=args.workers, overwrite=args.overwrite, scheduler=args.scheduler
        )
    )
    return 0
