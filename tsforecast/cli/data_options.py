"""The options that say how to read a data file."""

import argparse
from typing import Any, get_args

from tsforecast.data.spec import (
    Absent,
    Builtin,
    DataSpec,
    Duplicates,
    Every,
    Exogenous,
    FarTimes,
    Layout,
)

_OPTIONS: dict[str, dict[str, Any]] = {
    "time": {"metavar": "COL", "action": "append"},
    "value": {"metavar": "COL", "action": "append"},
    "id": {"metavar": "COL", "action": "append"},
    "series": {"metavar": "ID", "action": "append"},
    "season": {"metavar": "N", "action": "append", "type": int},
    "start": {"metavar": "TIME"},
    "end": {"metavar": "TIME"},
    "missing": {"metavar": "MARK", "action": "append"},
    "every": {"choices": get_args(Every)},
    "duplicates": {"choices": get_args(Duplicates)},
    "absent": {"choices": get_args(Absent)},
    "far_times": {"choices": get_args(FarTimes)},
    "plan": {"metavar": "COL", "action": "append"},
    "holidays": {"metavar": "CODE"},
    "layout": {"choices": get_args(Layout)},
    "encoding": {"metavar": "NAME"},
    "decimal": {"metavar": "MARK", "choices": (".", ",")},
    "sheet": {"metavar": "NAME"},
    "table": {"metavar": "N", "type": int},
    "day_first": {"action": "store_const", "const": True, "help": "01/02/2024 is 1 February."},
}
_COVARIATES = ("known", "past", "static")


def add_data_source(parser: argparse.ArgumentParser) -> None:
    """DATA, or --dataset in its place."""
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "data", metavar="DATA", nargs="?", help="A data file, or - for standard input."
    )
    source.add_argument(
        "--dataset", choices=get_args(Builtin), help="A built-in data set, in place of a file."
    )


def add_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading the data",
        "A column is a header or a number from 1. Repeat an option to give several items.",
    )
    for key, settings in _OPTIONS.items():
        described = {"help": DataSpec.model_fields[key].description, **settings}
        group.add_argument(f"--{key.replace('_', '-')}", **described)
    for key in _COVARIATES:
        text = Exogenous.model_fields[key].description
        group.add_argument(f"--{key}", metavar="COL", action="append", help=text)
    group.add_argument(
        "--month-first",
        dest="day_first",
        action="store_const",
        const=False,
        help="01/02/2024 is 2 January.",
    )


def data_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keys of `DataSpec` that were given on the command line."""
    values = vars(args)
    given = {key: values[key] for key in _OPTIONS if values[key] is not None}
    covariates = {key: values[key] for key in _COVARIATES if values[key]}
    if covariates:
        given["exogenous"] = covariates
    return {
        key: value[0] if isinstance(value, list) and len(value) == 1 else value
        for key, value in given.items()
    }
