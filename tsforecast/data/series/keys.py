"""Read each series' keys from the id columns, and match newer series to saved ones by them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from tsforecast._base.messages import quote
from tsforecast._base.notes import Level, note
from tsforecast.data.cells.keywords import fold
from tsforecast.data.columns.layouts import SEPARATOR, Observations, RawSeries, quoted_id
from tsforecast.data.files.table import Table
from tsforecast.data.schema import TEXT, Key

# Headers that the readers make up for a column or an index without a name.
_UNNAMED = re.compile(r"|index|level \d+")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def read_keys(table: Table, observations: Observations) -> tuple[Key, ...]:
    """The id columns. There are none if `unique_id` says all that they would."""
    positions = observations.id_columns
    headers = [table.header[col] for col in positions]
    if headers == ["unique_id"] or all(map(_UNNAMED.fullmatch, headers)):
        return ()
    ids = [raw.id for raw in observations.raw_series]
    cells = _cells(table, positions, observations.raw_series)
    return tuple(
        _key(table, position, dict(zip(ids, column, strict=True)))
        for position, column in zip(positions, cells, strict=True)
    )


def extend_keys(
    saved: tuple[Key, ...], table: Table, observations: Observations
) -> tuple[Key, ...]:
    """A saved model's keys, with the cells of the series that are new in this table."""
    positions = _positions_of(saved, table, observations)
    if not positions:
        return saved
    new = [raw for raw in observations.raw_series if raw.id not in saved[0].cells]
    ids = [raw.id for raw in new]
    keys = []
    for key, column in zip(saved, _cells(table, positions, new), strict=True):
        extended = key.extended(dict(zip(ids, column, strict=True)))
        if extended.kind != key.kind:
            note(
                f"a new series' {quote(key.name)} is not of the saved type ({key.kind}), so "
                "that column of the forecast is text.",
                code="key-type",
                level=Level.WARNING,
            )
        keys.append(extended)
    return tuple(keys)


def match_by_keys(saved: tuple[Key, ...], table: Table, observations: Observations) -> None:
    """Give a series the saved id of its keys, and no id that other keys have taken.

    Keys that contain the separator are quoted in an id only where two series would share it, so
    such an id depends on which series a table holds.
    """
    positions = _positions_of(saved, table, observations)
    if len(positions) < 2 or positions != observations.id_columns:
        return
    keys_of = {name: tuple(key.cells[name] for key in saved) for name in saved[0].cells}
    given = observations.raw_series
    by_series = zip(*_cells(table, positions, given), strict=True)
    for raw, keys in zip(given, by_series, strict=True):
        plain = SEPARATOR.join(keys)
        quoted = quoted_id(keys)
        if plain == quoted:
            continue
        # With several value columns, the column's name follows the keys.
        value = raw.id.removeprefix(quoted if raw.id.startswith(quoted) else plain)
        if keys_of.get(plain + value) == keys:
            raw.id = plain + value
        elif plain + value in keys_of or quoted + value in keys_of:
            raw.id = quoted + value


def _positions_of(saved: tuple[Key, ...], table: Table, observations: Observations) -> list[int]:
    """The table's id column for each saved key: by name, or else by order."""
    positions = observations.id_columns
    if len(positions) != len(saved):
        return []
    by_name = {fold(table.name(col)): col for col in positions}
    named = [by_name[fold(key.name)] for key in saved if fold(key.name) in by_name]
    return named if len(set(named)) == len(saved) else positions


def _cells(table: Table, positions: list[int], series: list[RawSeries]) -> list[list[str]]:
    """For each of the columns, its cell in each series."""
    rows = np.array([raw.rows[0] if len(raw.rows) else 0 for raw in series], dtype=np.int64)
    first_rows = replace(table, columns=[table.columns[col] for col in positions]).take(rows)
    labels = map(first_rows.labels, first_rows.positions)
    return [[texts[code] for code in codes] for codes, texts in labels]


def _key(table: Table, position: int, cells: dict[str, str]) -> Key:
    name = table.name(position)
    if position not in table.types:
        # Text has no types. Codes such as 007 stay text, which keeps their zeros.
        is_whole = all(_WHOLE_NUMBER.fullmatch(cell) for cell in cells.values() if cell)
        return Key(name, cells, "int64" if is_whole else TEXT)
    source = table.types[position]
    key = Key(name, cells, _kind(source.values), source.categories, source.ordered)
    return key if key.fits_its_kind() else replace(key, kind=TEXT)


def _kind(arrow_type: Any) -> str:
    if pa.types.is_integer(arrow_type) or pa.types.is_boolean(arrow_type):
        return str(arrow_type)
    if pa.types.is_floating(arrow_type):
        return "float64"
    if pa.types.is_timestamp(arrow_type):
        return f"datetime64[{arrow_type.unit}{f', {arrow_type.tz}' if arrow_type.tz else ''}]"
    if pa.types.is_date(arrow_type):
        return "date"
    return "decimal" if pa.types.is_decimal(arrow_type) else TEXT
