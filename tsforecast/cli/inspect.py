"""Show what is read from a data file, each decision taken, and the data's health."""

import argparse
import json
from typing import Any

import numpy as np
from pydantic import ValidationError

from tsforecast._base.errors import InputError
from tsforecast._base.series import Series
from tsforecast.cli.data_options import add_data_options, add_data_source, data_options
from tsforecast.data import Calendar, DataSpec, load
from tsforecast.health.cleaning import clean
from tsforecast.health.findings import findings
from tsforecast.health.rules import Cleaning, Rules

_MAX_ROWS = 20  # series in the printed table, so that the notes stay on the screen


def configure_inspect(parser: argparse.ArgumentParser) -> None:
    add_data_source(parser)
    parser.add_argument("--json", action="store_true", help="Print the result as JSON.")
    add_data_options(parser)


def run_inspect(args: argparse.Namespace) -> int:
    try:
        spec = DataSpec(path=args.data, dataset=args.dataset, **data_options(args))
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{fault['loc'][0]}: {fault['msg']}.") from None
    data = load(spec)
    shown = len(data.series) if args.json else _MAX_ROWS
    rows = list(map(_summary, data.series[:shown], data.calendars))
    rules = Rules.of(Cleaning(), None, False, data.percent, data.schema.value, bool(data.schema.id))
    labels = {index: calendar.labels for index, calendar in enumerate(data.calendars)}
    health = findings(clean(data.series, rules), labels)
    if args.json:
        print(json.dumps({"series": rows, "notes": list(data.notes), "health": health}, indent=2))
        return 0
    _print_table(rows)
    if len(data.series) > shown:
        print(f"... and {len(data.series) - shown:,} more series; --json lists them all.")
    print()
    for note in data.notes:
        print(f"- {note}")
    print("\nData health")
    for message in [finding["message"] for finding in health] or ["Nothing unusual."]:
        print(f"- {message}")
    return 0


def _summary(series: Series, calendar: Calendar) -> dict[str, Any]:
    present = series.values[series.observed]
    start, end = calendar.labels(np.array([0, len(series) - 1])).tolist()
    return {
        "id": series.id,
        "observations": len(present),
        "missing": len(series) - len(present),
        "start": start if calendar.dated else int(start),
        "end": end if calendar.dated else int(end),
        "step": calendar.step,
        "season": series.season,
        "first": float(present[0]),
        "last": float(present[-1]),
        "mean": float(present.mean()),
    }


def _print_table(rows: list[dict[str, Any]]) -> None:
    lines = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def _cell(value: object) -> str:
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    # Control characters from a file must not reach the terminal.
    return text if text.isprintable() else repr(text)
