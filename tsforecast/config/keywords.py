"""A study's keys as Python keywords: their types, and the error for a misspelt one."""

import inspect
import os
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, Protocol, TypeAlias, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from tsforecast.space.fields import check_keys

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


class ArrowData(Protocol):
    """A frame or series of Polars or Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyFrame(Protocol):
    """A query of Polars."""

    def collect(self) -> Any: ...


Data: TypeAlias = (
    str | os.PathLike[str] | pd.Series | pd.DataFrame | ArrowData | LazyFrame | ArrayLike
)
PluginLike: TypeAlias = str | Mapping[str, Any] | type[T] | T


def checks_keywords(owner: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A decorator: an unknown keyword raises InputError, which suggests the nearest known one."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        known = [name for name in inspect.signature(function).parameters if name != "self"]

        @wraps(function)
        def checked(*args: P.args, **keywords: P.kwargs) -> R:
            check_keys(keywords, known, owner, ())
            return function(*args, **keywords)

        return checked

    return decorate
