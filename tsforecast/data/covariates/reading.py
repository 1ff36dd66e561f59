"""Columns of outside inputs, as numbers."""

import numpy as np

from tsforecast._base.arrays import Bools, Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, quote
from tsforecast.data.cells.kinds import Kind
from tsforecast.data.columns.numbers import NumberReader
from tsforecast.data.covariates.encoding import Input, InputColumn
from tsforecast.data.files.table import Table, check_size
from tsforecast.data.spec import DataSpec

_MOST_CATEGORIES = 100
_UNSEEN = -1


def input_positions(table: Table, spec: DataSpec) -> list[int]:
    """The known inputs, then the past ones."""
    positions = [
        table.find(name, f"data.exogenous.{group}")
        for group in ("known", "past")
        for name in getattr(spec.exogenous, group)
    ]
    for position in positions:
        if positions.count(position) > 1:
            raise InputError(f"data.exogenous names {table.title(position)} twice.")
    return positions


def read_inputs(
    table: Table, spec: DataSpec, fitted: tuple[Input, ...] | None, valued: Bools, notes: list[str]
) -> list[InputColumn]:
    """`valued` marks the rows that have a value to forecast."""
    positions = input_positions(table, spec)
    known = [at < len(spec.exogenous.known) for at in range(len(positions))]
    if fitted is not None and known != [stored.known for stored in fitted]:
        raise InputError(
            "data.exogenous must name the inputs that the model was fitted with: "
            f"{names([stored.name for stored in fitted], 20) or 'none'}."
        )
    columns = []
    for at, position in enumerate(positions):
        if not table.sample(position) and fitted is None:
            raise InputError(f"The input {table.title(position)} has no values.")
        encoding = fitted[at] if fitted else _encoding(table, position, known[at], valued)
        if encoding.categories:
            cells = _category_numbers(table, position, encoding, notes)
        else:
            cells = NumberReader(table, spec, notes).read([position])[0]
        columns.append(InputColumn(encoding, cells))
        kind = f"{len(encoding.categories)} categories" if encoding.categories else "numbers"
        when = "in advance" if encoding.known else "only up to now"
        notes.append(f"Input {table.title(position)}: {kind}, known {when}.")
    check_size(len(table) * sum(column.encoding.width for column in columns), "cells")
    return columns


def _encoding(table: Table, position: int, known: bool, valued: Bools) -> Input:
    if table.kind(position) is Kind.NUMBER:
        return Input(table.name(position), known)
    codes, texts = table.labels(position)
    categories = tuple(texts[code] for code in np.unique(codes[valued]))
    if len(categories) > _MOST_CATEGORIES:
        raise InputError(
            f"The input {table.title(position)} has {count(len(categories), 'different text')}, "
            f"such as {quote(categories[0])}. The limit is {_MOST_CATEGORIES} categories."
        )
    return Input(table.name(position), known, categories)


def _category_numbers(table: Table, position: int, encoding: Input, notes: list[str]) -> Floats:
    codes, texts = table.labels(position)
    numbers: dict[str, float] = {"": np.nan} | {t: n for n, t in enumerate(encoding.categories)}
    if unseen := [text for text in texts if text not in numbers]:
        notes.append(
            f"Warning: the input {table.title(position)} has {names(unseen)}, which no fitted row "
            "has. It counts as none of the categories."
        )
    return np.array([numbers.get(text, _UNSEEN) for text in texts], dtype=np.float64)[codes]
