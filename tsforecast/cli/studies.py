"""The commands that take a study file: `run`, `check` and `compare`."""

import argparse
import os
import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from tsforecast.cli.options import (
    add_overwrite_option,
    add_run_options,
    add_scheduler_option,
    add_study_options,
    add_workers_option,
    assignments,
    load_plugins,
    open_study,
    value_lists,
)

if TYPE_CHECKING:
    from tsforecast.config.parser import Config


def configure_run(parser: argparse.ArgumentParser) -> None:
    add_study_options(parser)
    add_run_options(parser)
    add_scheduler_option(parser)


def run_run(args: argparse.Namespace) -> int:
    study = open_study(args)
    print(
        study.run(
            args.out, workers=args.workers, overwrite=args.overwrite, scheduler=args.scheduler
        )
    )
    return 0


def configure_check(parser: argparse.ArgumentParser) -> None:
    add_study_options(parser)


def run_check(args: argparse.Namespace) -> int:
    from tsforecast.config.document import StudyError
    from tsforecast.config.parser import all_mistakes

    study = None
    try:
        study = open_study(args)
        config, dataset, problem = study._prepare()
    except StudyError as error:
        if error.document.source != str(args.study) or error.document.content is None:
            raise  # the error is in an option or in the YAML itself, so no keys can be checked
        check_data = partial(_check_data, stdin=study._config.stdin if study else None)
        raise all_mistakes(error.document, args.study.absolute().parent, check_data) from None
    splits = problem.splits
    space = config.model.space()
    print(
        f"{args.study} is valid: {len(dataset.series):,} series, "
        f"horizon {splits.horizon}, {splits.validation.origins} validation origins, "
        f"holdout {splits.holdout}."
    )
    print(f"Searched: {', '.join(d.name for d in space.dimensions) or 'nothing'}")
    for note in dataset.notes:
        print(f"- {note}")
    return 0


def _check_data(config: "Config", stdin: bytes | None) -> None:
    from tsforecast.space.errors import SettingError
    from tsforecast.study import Study

    path = config.keys.data.path
    if path == "-" and stdin is None:
        return  # do not wait for input that may never come
    file = config.absolute(path) if path and path != "-" else None
    if file and not os.path.exists(file):
        with config.document.locating_errors():
            raise SettingError(
                ("data", "path"), f"Cannot read the data file {file!r}: no such file."
            )
    with warnings.catch_warnings(action="ignore"):  # they may be due to a key that was left out
        Study._of(replace(config, stdin=stdin))._prepare()


def configure_compare(parser: argparse.ArgumentParser) -> None:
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
        "--control",
        metavar="NAME",
        help="The contender or baseline that Wilcoxon's tests compare the others with (default: "
        "the first contender).",
    )
    parser.add_argument(
        "--out", metavar="DIR", help="For compare.csv and the runs (default: runs/NAME-compare)."
    )
    add_overwrite_option(parser)
    add_workers_option(parser, "Runs that go side by side")


def run_compare(args: argparse.Namespace) -> int:
    from tsforecast.comparison.compare import compare

    load_plugins(args)
    comparison = compare(
        args.study,
        value_lists(args.vary),
        args.out,
        control=args.control,
        overrides=assignments(args.set, "--set"),
        workers=args.workers,
        overwrite=args.overwrite,
    )
    print(comparison)
    return 0
