"""Helpers for Arrow arrays, which hold the cells of a column."""

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.arrays import Bools, Ints

Column: TypeAlias = Any
"""An Arrow array. Text is trimmed, and an absent cell of text is the empty string."""


def is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type))


def is_number(column: Column) -> bool:
    kind = column.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def as_text(column: Column) -> Column:
    """The cells as text. Numbers that may be ids keep every digit, and get no exponent."""
    if is_text(column):
        return column
    if pa.types.is_decimal(column.type):
        texts = ["" if cell is None else f"{cell:f}" for cell in column.to_pylist()]
        return pc.replace_substring_regex(pa.array(texts, pa.string()), r"\.0*$|(\.\d*?)0+$", r"\1")
    if pa.types.is_floating(column.type):
        with suppress(pa.ArrowInvalid):  # Not all are whole numbers.
            column = pc.cast(column, pa.int64())
    return pc.cast(column, pa.string()).fill_null("")


def as_seen(text: Column) -> Column:
    """Text without invisible characters, and with one plain space for any run of spaces."""
    visible = pc.replace_substring_regex(text, r"\p{Cf}", "")
    return pc.utf8_trim_whitespace(pc.replace_substring_regex(visible, r"[\pZ\s]+", " "))


def to_bools(mask: Column) -> Bools:
    return np.asarray(mask.to_numpy(zero_copy_only=False), dtype=bool)


def matches(text: Column, pattern: str) -> Bools:
    """Which cells contain a match of the regular expression."""
    return to_bools(pc.match_substring_regex(text, pattern))


def distinct_cells(column: Column) -> tuple[Ints, Column]:
    """An integer code for each cell, and the cells that they stand for, in order of appearance."""
    is_category = pa.types.is_dictionary(column.type)
    encoded = pc.dictionary_encode(column.indices if is_category else column, "encode")
    cells = column.dictionary.take(encoded.dictionary) if is_category else encoded.dictionary
    return encoded.indices.to_numpy(), cells


def factorize(text: Column) -> tuple[Ints, list[str]]:
    """An integer code for each cell, and the distinct texts in order of appearance."""
    encoded = pc.dictionary_encode(text)
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
