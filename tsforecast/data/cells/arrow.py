"""Helpers for Arrow arrays, which hold the cells of a column."""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.arrays import Bools, Ints

Column: TypeAlias = Any
"""An Arrow array. Text is trimmed, and blank where it is absent."""


def is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type))


def as_text(column: Column) -> Column:
    return column if is_text(column) else pc.cast(column, pa.string()).fill_null("")


def flags(mask: Column) -> Bools:
    return np.asarray(mask.to_numpy(zero_copy_only=False), dtype=bool)


def matches(text: Column, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(text, pattern))


def factorize(text: Column) -> tuple[Ints, list[str]]:
    encoded = pc.dictionary_encode(text)
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
