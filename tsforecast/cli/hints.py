"""What to type instead, for arguments that a command does not take."""

import argparse
import re
import shlex
from pathlib import Path

from tsforecast._base.errors import did_you_mean


def unknown_arguments(
    command: argparse.ArgumentParser, args: argparse.Namespace, given: list[str], unknown: list[str]
) -> str:
    """The error message. `given` holds all of the command's arguments."""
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
    if near := did_you_mean(name, flags):
        return near.replace("'", "'--", 1).strip()
    return "A key of the study is set with --set KEY=VALUE." if has_set else ""
