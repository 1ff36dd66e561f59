"""Errors that know which key of a study they are about."""

import re
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from tsforecast._base.errors import InputError

KeyPath: TypeAlias = tuple[str | int, ...]


class SettingError(InputError):
    """An InputError about one key of a study, whose `path` is such as ("model", "lags")."""

    def __init__(self, path: KeyPath, problem: str) -> None:
        if path and problem.startswith(f"{path[-1]} must "):
            super().__init__(dotted(path) + problem.removeprefix(str(path[-1])))
        else:
            super().__init__(f"{dotted(path)}: {problem}" if path else problem)
        self.path = path
        self.problem = problem


class MissingKeyError(SettingError):
    """The mapping at `path` lacks the required `key`."""

    def __init__(self, path: KeyPath, key: str, problem: str) -> None:
        super().__init__(path, problem)
        self.key = key


def dotted(path: KeyPath) -> str:
    return ".".join(str(key)[:80] for key in path)


def is_below(key: KeyPath, section: KeyPath) -> bool:
    return len(key) > len(section) and key[: len(section)] == section


def shown(value: object) -> str:
    """A value as an error message quotes it, shortened if it is long."""
    return "nothing" if value is None else reprlib.repr(value)


@contextmanager
def at(path: KeyPath) -> Iterator[None]:
    """Tie any InputError raised inside to this key.

    The readers of data start an error about one of their keys with "data.time (--time): ". Such an
    error is tied to that key.
    """
    try:
        yield
    except SettingError:
        raise
    except InputError as error:
        below = re.match(rf"{re.escape(dotted(path))}\.([\w.]+)(?: \(--[\w-]+\))?: ", str(error))
        if below:
            problem = str(error)[below.end() :]
            raise SettingError((*path, *below[1].split(".")), problem) from error
        raise SettingError(path, str(error)) from error
