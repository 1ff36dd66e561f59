"""Compiles loops with Numba, and keeps the result wherever Numba finds a writable folder."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


def compiled(**options: Any) -> Callable[[F], F]:
    """A decorator like `numba.njit` with these options, which also works on a read-only install."""

    def decorate(function: F) -> F:
        try:
            return cast(F, numba.njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:  # Numba found no writable folder
            warnings.warn(
                "Numba has nowhere to keep compiled code, so each process compiles it again. "
                "Set NUMBA_CACHE_DIR to a writable folder.",
                stacklevel=1,
            )
            return cast(F, numba.njit(nogil=True, **options)(function))

    return decorate
