"""Options that several commands share, and hints for arguments that a command does not take."""

import argparse
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsforecast._base.errors import InputError, did_you_mean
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


def add_trust_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="NAME",
        help="A module or class that estimators may be imported from, such as lightgbm.",
    )


def load_plugins(args: argparse.Namespace) -> None:
    for path in args.plugin:
        default_registry().load_file(path)


def add_study_options(parser: argparse.ArgumentParser, metavar: str = "STUDY.yaml") -> None:
    parser.add_argument("study", metavar=metavar, type=Path)
    add_set_option(parser)
    add_plugin_option(parser)
    add_trust_option(parser)


def add_scheduler_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")


def add_set_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="Override a key of the study, such as search.trials=20.",
    )


def add_workers_option(
    parser: argparse.ArgumentParser,
    what: str = "Processes that evaluate trials",
    default: int | None = 1,
) -> None:
    usual = default or "1, or the machine's cores for a large portfolio of models"
    parser.add_argument(
        "--workers",
        type=int,
        default=default,
        metavar="N",
        help=f"{what} (default {usual}; 0 stays in this process, for debugging).",
    )


def add_overwrite_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="Start afresh, in place of the folder's earlier run. Your own files there are kept.",
    )


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="The run's folder (default: runs/NAME).")
    add_overwrite_option(parser)
    add_workers_option(parser, default=None)


def assignments(texts: list[str], flag: str) -> dict[str, Any]:
    pairs = (_split(text, flag, "KEY=VALUE") for text in texts)
    return {key: text if key == "data.path" else _yaml(text, flag, key) for key, text in pairs}


def value_lists(texts: list[str]) -> dict[str, list[Any]]:
    """The values of each --vary. A comma inside brackets or quotes separates none."""
    lists: dict[str, list[Any]] = {}
    for key, text in (_split(text, "--vary", "KEY=A,B") for text in texts):
        values = _yaml(f"[{text}]", "--vary", key) if key != "data.path" else text.split(",")
        if len(values) == 1 and isinstance(values[0], list):  # as in KEY=[A,B]
            values = values[0]
        lists.setdefault(key, []).extend(values)
    return lists


def _split(text: str, flag: str, form: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise InputError(f"{flag} takes {form}, not '{text}'.")
    return key, value


def _yaml(text: str, flag: str, key: str) -> Any:
    from tsforecast.config.document import parse_document

    return parse_document(text, f"{flag} {key}").content


def open_study(args: argparse.Namespace, path: Path | None = None) -> "Study":
    from tsforecast.study import Study

    load_plugins(args)
    return Study.from_yaml(path or args.study, assignments(args.set, "--set"))


def unknown_arguments(
    command: argparse.ArgumentParser, args: argparse.Namespace, given: list[str], unknown: list[str]
) -> str:
    """The error for `unknown` among the `given` arguments, with what to type instead."""
    from tsforecast.config.document import data_file_hint, has_data_suffix

    study = getattr(args, "study", None)
    if isinstance(study, Path) and has_data_suffix(study):
        return data_file_hint(study)
    hints = [_hint(command, given, word, hasattr(args, "set")) for word in unknown]
    return " ".join([f"unrecognized arguments: {' '.join(unknown)}.", *filter(None, hints)])


def _hint(command: argparse.ArgumentParser, given: list[str], word: str, has_set: bool) -> str:
    from tsforecast.config.keys import dotted_keys

    name, equals, value = word.removeprefix("--").partition("=")
    is_flag = word.startswith("--")
    if not (is_flag or equals):
        return ""
    if not equals:
        following = given[given.index(word) + 1 :][:1]
        value = following[0] if following and not following[0].startswith("--") else "true"
    name = name.replace("-", "_")
    keys = ["data.path"] if name == "data" else dotted_keys(name)
    if has_set and (keys or "." in name):
        settings = (f"--set {shlex.quote(f'{key}={value}')}" for key in keys or [name])
        return f"To set a key of the study, write {' or '.join(settings)}."
    flags = re.findall(r"--([\w-]+)", command.format_usage())
    near = did_you_mean(name, flags)
    if near:
        return near.replace("'", "'--", 1).strip()
    return "A key of the study is set with --set KEY=VALUE." if has_set else ""
