"""Options that several commands share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsforecast._base.errors import InputError
from tsforecast.discovery.registry import default_registry

if TYPE_CHECKING:
    from tsforecast.study import Study


def add_plugin_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plugin",
        action="append",
        default=[],
        type=Path,
        metavar="FILE.py",
        help="Load the plugins that this file defines.",
    )


def load_plugins(args: argparse.Namespace) -> None:
    for path in args.plugin:
        default_registry().load_file(path)


def add_study_options(parser: argparse.ArgumentParser, metavar: str = "STUDY.yaml") -> None:
    parser.add_argument("study", metavar=metavar, type=Path)
    add_set_option(parser)
    add_plugin_option(parser)


def add_set_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="Override a key of the study, such as search.trials=20.",
    )


def add_workers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers",
        type=int,
        default=1,
        metavar="N",
        help="Processes that evaluate trials (default 1; 0 stays in this one, for debugging).",
    )


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="The run's folder (default: runs/NAME).")
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="Start afresh, in place of the folder's earlier run. Your own files there are kept.",
    )
    add_workers_option(parser)


def assignments(texts: list[str], flag: str, as_lists: bool = False) -> dict[str, Any]:
    from tsforecast.config.document import parse_document

    values = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not (key and equals):
            raise InputError(f"{flag} takes KEY=VALUE, not '{text}'.")
        value = f"[{value.strip('[]')}]" if as_lists else value
        values[key] = (
            value if key == "data.path" else parse_document(value, f"{flag} {key}").content
        )
    return values


def open_study(args: argparse.Namespace, path: Path | None = None) -> "Study":
    from tsforecast.study import Study

    load_plugins(args)
    return Study.from_yaml(path or args.study, assignments(args.set, "--set"))
