"""Named columns, whatever format they came from."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, quote, some
from tsforecast.data.cells.arrow import Column, as_text, factorize, is_text
from tsforecast.data.cells.keywords import fold
from tsforecast.data.cells.kinds import Kind, usual_kind
from tsforecast.data.spec import ColumnName

_SAMPLE = 120
MOST = {"bytes": 2**30, "rows": 20_000_000, "columns": 100_000, "cells": 100_000_000}


@dataclass
class Table:
    header: list[str]
    """Blank for a column without a name."""
    columns: list[Column]
    lines: Ints
    """Where each row is in the source, from 1."""
    line_word: str = "row"
    separator: str = ""
    """Empty unless the source is delimited text."""
    short_line: int | None = None
    """The first line of space-separated text that lacks a cell."""
    index: int | None = None
    """The column that was a frame's index."""
    layout: str | None = None
    """What the source itself says, as a 2-D array does."""
    levelled: bool = False
    """Whether the first column is a Series' values, and the others are its index's levels."""
    _kinds: dict[int, Kind] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def positions(self) -> range:
        return range(len(self.columns))

    def name(self, position: int) -> str:
        return self.header[position] or f"column {position + 1}"

    def title(self, position: int) -> str:
        """A column as messages name it."""
        return quote(self.header[position]) if self.header[position] else self.name(position)

    def titles(self, positions: list[int], most: int = 12) -> str:
        return some([self.title(position) for position in positions[:most]], most, len(positions))

    def where(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def find(self, wanted: ColumnName, option: str) -> int:
        """A column by its header, or else by its number from 1."""
        text = str(wanted)
        every = [self.name(position) for position in self.positions]
        found = [at for at, name in enumerate(every) if name == text] or [
            at for at, name in enumerate(every) if fold(name) == fold(text)
        ]
        is_number = text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(every)
        if is_number and (isinstance(wanted, int) or not found):
            return int(text) - 1
        if found and all(self.columns[at].equals(self.columns[found[0]]) for at in found[1:]):
            return found[0]
        if found:
            numbers = ", ".join(str(position + 1) for position in found)
            raise InputError(f"{option}: columns {numbers} are all {quote(text)}. Give the number.")
        raise InputError(
            f"{option}: there is no column {quote(text)}. The columns are {names(every, 30)}."
        )

    def sample(self, position: int) -> list[str]:
        """Cells that are not blank, from all over a column."""
        column = self.columns[position]
        if len(column) > _SAMPLE:
            cells = _spread(column)
            if sum(map(bool, cells)) >= _SAMPLE // 10:
                return [cell for cell in cells if cell]
            column = column.filter(pc.not_equal(column, "")) if is_text(column) else column
        return [cell for cell in _spread(column.drop_null()) if cell]

    def kind(self, position: int) -> Kind:
        if position not in self._kinds:
            column = self.columns[position]
            if column.null_count == len(column):
                self._kinds[position] = Kind.BLANK
            elif pa.types.is_timestamp(column.type):
                self._kinds[position] = Kind.TIME
            elif pa.types.is_dictionary(column.type):
                self._kinds[position] = Kind.TEXT
            elif is_text(column):
                self._kinds[position] = usual_kind(self.sample(position))
            else:
                self._kinds[position] = Kind.NUMBER
        return self._kinds[position]

    def varies(self, position: int) -> bool:
        return len(set(self.sample(position))) > 1 or len(pc.unique(self.columns[position])) > 1

    def labels(self, position: int) -> tuple[Ints, list[str]]:
        """Each row's code, and the distinct texts in order of appearance."""
        return factorize(pc.utf8_normalize(as_text(self.columns[position]), "NFC"))


def _spread(column: Column) -> list[str]:
    if len(column) > _SAMPLE:
        # Seeded and uneven, so that no cycle in the rows hides a value.
        column = column.take(np.sort(np.random.default_rng(0).integers(len(column), size=_SAMPLE)))
    return list(as_text(column).to_pylist())


def check_size(amount: int, unit: str) -> None:
    if amount > MOST[unit]:
        unpacked = ", packed or unpacked" if unit == "bytes" else ""
        raise InputError(
            f"The data is over the limit of {MOST[unit]:,} {unit}{unpacked}. Save only the "
            "columns, series and years that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    check_size(rows, "rows")
    check_size(columns, "columns")
    check_size(rows * columns, "cells")
