"""A study's keys as Python keywords: their types, and the error for a misspelt one."""

import inspect
import os
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, Protocol, TypeAlias, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from tsforecast.config.keys import dotted_keys
from tsforecast.space.fields import check_keys

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

_RUN_ARGUMENTS = ("out", "workers", "scheduler", "report", "overwrite", "callbacks")


class ArrowData(Protocol):
    """A frame or series of Polars or Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyFrame(Protocol):
    """A query of Polars."""

    def collect(self) -> Any: ...


class OptunaSampler(Protocol):
    """A sampler of Optuna, which is too slow to import for an annotation."""

    def reseed_rng(self) -> None: ...


Data: TypeAlias = (
    str | os.PathLike[str] | pd.Series | pd.DataFrame | ArrowData | LazyFrame | ArrayLike
)
PluginLike: TypeAlias = str | Mapping[str, Any] | type[T] | T


def checks_keywords(
    owner: str, key_advice: str = "Did you mean {key}?"
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A decorator: an unknown keyword raises InputError, which suggests the nearest known one.

    `key_advice` says how to give a study's key that is not one of the function's keywords.
    """

    def misplaced_key_hint(name: str) -> str:
        if name in _RUN_ARGUMENTS:
            return f"It is an argument of the study's run, as in run({name}=...)."
        return " ".join(key_advice.format(key=key) for key in dotted_keys(name)[:1])

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        known = [name for name in inspect.signature(function).parameters if name != "self"]

        @wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> R:
            check_keys(keywords, known, owner, (), misplaced_key_hint)
            return function(*args, **keywords)

        return checked

    return decorate
