"""`tsforecast check` finds the errors in a study without running it."""

import argparse
import os
import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from tsforecast.cli.options import add_study_options, open_study

if TYPE_CHECKING:
    from tsforecast.config.parser import Config


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_options(parser)


def run(args: argparse.Namespace) -> int:
    from tsforecast.config.document import StudyError
    from tsforecast.config.parser import all_mistakes

    study = None
    try:
        study = open_study(args)
        config, dataset, problem = study._prepare()
    except StudyError as error:
        if error.document.source != str(args.study) or error.document.content is None:
            raise  # it is not YAML that a study may hold
        check_data = partial(_check_data, stdin=study._config.stdin if study else None)
        raise all_mistakes(error.document, args.study.absolute().parent, check_data) from None
    splits, space = problem.splits, config.model.space()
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
    if path and path != "-" and not os.path.exists(file := config.absolute(path)):
        with config.document.locating_errors():
            raise SettingError(
                ("data", "path"), f"Cannot read the data file {file!r}: no such file."
            )
    with warnings.catch_warnings(action="ignore"):  # they may be due to a key that was left out
        Study._of(replace(config, stdin=stdin))._prepare()
