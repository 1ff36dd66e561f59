"""Helpers for Arrow arrays, which hold the cells of a column."""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.arrays import Bools, Ints

Column: TypeAlias = Any
"""An Arrow array. Text is trimmed, and an absent cell of text is the empty string."""


def is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type))


def as_text(column: Column) -> Column:
    return column if is_text(column) else pc.cast(column, pa.string()).fill_null("")


def to_bools(mask: Column) -> Bools:
    return np.asarray(mask.to_numpy(zero_copy_only=False), dtype=bool)


def matches(text: Column, pattern: str) -> Bools:
    """Which cells contain a match of the regular expression."""
    return to_bools(pc.match_substring_regex(text, pattern))


def factorize(text: Column) -> tuple[Ints, list[str]]:
    """An integer code for each cell, and the distinct texts in order of appearance."""
    encoded = pc.dictionary_encode(text)
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
