"""`Table`, which every file format is read into, and the limits on its size."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote, some
from tsforecast.data.cells.arrow import Column, as_seen, as_text, distinct_cells, factorize, is_text
from tsforecast.data.cells.keywords import fold
from tsforecast.data.cells.kinds import CellKind, majority_kind
from tsforecast.data.spec import ColumnName

_SAMPLE_SIZE = 120  # cells, by which a column's kind is judged
# These keep a mistaken or malicious file from filling the memory.
LIMITS = {
    "bytes": 2**31 - 1,  # of a file or of one column: the most text that an Arrow array holds
    "bytes in memory": 2**33,
    "rows": 100_000_000,
    "columns": 100_000,
    "cells": 100_000_000,  # of a worksheet, or of all series with their gaps
    "cells in a table": 600_000_000,
}


@dataclass(frozen=True)
class SourceType:
    """The type that a column had in a frame, before it was cast to one of a `Table`'s four."""

    values: Any
    """An Arrow type. For a categorical column, that of its categories."""
    categories: tuple[str, ...] | None = None
    ordered: bool = False


@dataclass
class Table:
    """Named columns of equal length. A column is referred to by its position, from 0."""

    header: list[str]
    """The columns' names. An unnamed column has the empty string."""
    columns: list[Column]
    lines: Ints
    """Each row's line or row number in the source, from 1, for messages."""
    row_noun: str = "row"
    """What messages call a row: "row", "line" or "record"."""
    separator: str = ""
    """Empty unless the source is delimited text."""
    short_line: int | None = None
    """The first line of space-separated text that lacks a cell."""
    index: int | None = None
    """The position of the column that was a pandas index of dates."""
    layout: str | None = None
    """The layout that the source implies: "columns" for a 2-D array."""
    has_index_levels: bool = False
    """Whether the source had a MultiIndex: column 0 holds the values, and the others its levels."""
    header_rows: list[list[str]] = field(default_factory=list)
    """All the rows that head the columns, from the top, with merged cells filled in."""
    joins: list[int] = field(default_factory=list)
    """The lines at which further tables with the same header were joined to the first."""
    _kinds: dict[int, CellKind] = field(default_factory=dict)
    decimal: str = ""
    """The decimal mark, once a number with a mark has been read."""
    types: dict[int, SourceType] = field(default_factory=dict)
    """By position. Empty if the source has no types, as text has not."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def positions(self) -> range:
        return range(len(self.columns))

    def name(self, position: int) -> str:
        return self.header[position] or f"column {position + 1}"

    def title(self, position: int) -> str:
        """A column's name for messages: its quoted header, or "column 3"."""
        return quote(self.full_names[position]) if self.header[position] else self.name(position)

    @cached_property
    def full_names(self) -> list[str]:
        """Each column's name or, if others share it, its names in several rows of the header."""
        headers = [self.name(position) for position in self.positions]
        uses = Counter(headers)
        shared = [col for col, name in enumerate(headers) if uses[name] > 1]
        for position, name in self._told_apart(shared).items():
            headers[position] = (
                name if headers[position] in name else f"{headers[position]} {name}".strip()
            )
        return headers

    def heads(self, position: int) -> list[str]:
        """A column's cell in each row of the header."""
        return [row[position] if position < len(row) else "" for row in self.header_rows]

    def _told_apart(self, positions: list[int]) -> dict[int, str]:
        """Name columns by just those rows of the header that it takes to tell them apart."""
        named = dict.fromkeys(positions, "")
        for level in range(len(self.header_rows)):
            longer = {
                col: f"{name} {self.heads(col)[level]}".strip() for col, name in named.items()
            }
            if len(set(longer.values())) > len(set(named.values())):
                named = longer
        return named

    def take(self, rows: Ints) -> Table:
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], _kinds={})

    def titles(self, positions: list[int], most: int = 12) -> str:
        return some([self.title(position) for position in positions[:most]], most, len(positions))

    def where(self, row: int) -> str:
        """A row's place for messages, such as "line 12"."""
        return f"{self.row_noun} {self.lines[row]}"

    def find(self, wanted: ColumnName, option: str) -> int:
        """The position of a column, given its header or its number from 1.

        `option` is the setting that named the column, for the error if there is no such column.
        """
        found = self.select(wanted, option)
        if len(found) > 1:
            raise InputError(
                f"{option}: {quote(wanted)} heads {self.titles(list(found))}. Name one."
            )
        return next(iter(found))

    def select(self, wanted: ColumnName, option: str) -> dict[int, str]:
        """Like `find`, but a name in any row of the header picks all the columns that it heads.

        Returns their positions, each with a name that tells it from the others.
        """
        text = str(wanted)
        headers = [self.name(position) for position in self.positions]
        found = _named(headers, text)
        is_number = text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(headers)
        if is_number and (isinstance(wanted, int) or not found):
            found = [int(text) - 1]
        whole = [] if found else _named(self.full_names, text)
        if len(whole) == 1:
            return {whole[0]: self.full_names[whole[0]]}
        for row in self.header_rows:
            if found:
                break
            found = _named(row[: len(headers)], text)
            if len(found) == 1:
                return {found[0]: row[found[0]]}
        if not found:
            raise InputError(
                f"{option}: there is no column {quote(text)}. The columns are "
                f"{names(self.full_names, 30)}."
            )
        apart = self._told_apart(found)
        if len(found) > 1 and len(set(apart.values())) == len(found):
            return {col: name or headers[col] for col, name in apart.items()}
        if all(self.columns[col].equals(self.columns[found[0]]) for col in found[1:]):
            return {found[0]: headers[found[0]]}
        numbers = ", ".join(str(position + 1) for position in found)
        raise InputError(f"{option}: columns {numbers} are all {quote(text)}. Give the number.")

    def check_one_table(self, first: int, second: int, what: str) -> None:
        """Raise an InputError if two rows that both hold `what` come from different tables."""
        one, other = np.searchsorted(self.joins, self.lines[[first, second]]) + 1
        if one != other:
            raise InputError(
                f"Another table with the same header begins on {self.row_noun} "
                f"{self.joins[max(one, other) - 2]}, and {what} is in both: on {self.where(first)} "
                f"and {self.where(second)}. Choose one with {option('table')}, from 1 to "
                f"{len(self.joins) + 1}."
            )

    def sample(self, position: int) -> list[str]:
        """A sample of the column's cells that are not blank, as text."""
        column = self.columns[position]
        if len(column) > _SAMPLE_SIZE:
            cells = _sample_cells(column)
            if sum(map(bool, cells)) >= _SAMPLE_SIZE // 10:
                return [cell for cell in cells if cell]
            column = column.filter(pc.not_equal(column, "")) if is_text(column) else column
        return [cell for cell in _sample_cells(column.drop_null()) if cell]

    def kind(self, position: int) -> CellKind:
        """What most of the column's cells hold."""
        if position not in self._kinds:
            self._kinds[position] = self._find_kind(position)
        return self._kinds[position]

    def _find_kind(self, position: int) -> CellKind:
        column = self.columns[position]
        if column.null_count == len(column):
            return CellKind.BLANK
        if pa.types.is_timestamp(column.type):
            return CellKind.TIME
        if pa.types.is_dictionary(column.type):
            return CellKind.TEXT
        return majority_kind(self.sample(position)) if is_text(column) else CellKind.NUMBER

    def of_kind(self, kind: CellKind, positions: Iterable[int]) -> list[int]:
        """Those of the columns that hold this kind of cell."""
        return [position for position in positions if self.kind(position) is kind]

    def varies(self, position: int) -> bool:
        return len(set(self.sample(position))) > 1 or len(pc.unique(self.columns[position])) > 1

    def labels(self, position: int) -> tuple[Ints, list[str]]:
        """Each row's integer code, and the distinct texts in order of appearance.

        Texts that differ only in what cannot be seen, such as a no-break space, are one.
        """
        # Only the distinct cells are turned into text.
        rows, distinct = distinct_cells(self.columns[position])
        codes, texts = factorize(as_text(distinct))
        # Normalizing is slow, so it is done once for each distinct text.
        same, texts = factorize(pc.utf8_normalize(pa.array(texts, pa.string()), "NFC"))
        codes = same[codes][rows]
        groups, visible = factorize(as_seen(pa.array(texts, pa.string())))
        if len(visible) == len(texts) and ("" in visible) == ("" in texts):
            return codes, texts
        # A text with one spelling keeps it, so that results still join the user's tables.
        spellings = dict(zip(groups.tolist(), texts, strict=True))
        has_one = np.bincount(groups) == 1
        merged = [
            spellings[index] if has_one[index] and text else text
            for index, text in enumerate(visible)
        ]
        return groups[codes], merged


def _named(header: list[str], text: str) -> list[int]:
    exact = [col for col, name in enumerate(header) if name == text]
    return exact or [col for col, name in enumerate(header) if fold(name) == fold(text)]


def _sample_cells(column: Column) -> list[str]:
    if len(column) > _SAMPLE_SIZE:
        # Random rather than every nth row, which could miss values that recur in a cycle.
        column = column.take(
            np.sort(np.random.default_rng(0).integers(len(column), size=_SAMPLE_SIZE))
        )
    return list(as_text(column).to_pylist())


def check_size(amount: int, unit: str) -> None:
    """Raise an InputError if `amount` exceeds the limit for `unit`, a key of `LIMITS`."""
    if amount > LIMITS[unit]:
        unpacked = ", packed or unpacked" if unit == "bytes" else ""
        raise InputError(
            f"The data is over the limit of {LIMITS[unit]:,} {unit}{unpacked}. Save only the "
            "columns, series and years that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    check_size(rows, "rows")
    check_size(columns, "columns")
    check_size(rows * columns, "cells in a table")
