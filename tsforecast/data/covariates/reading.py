"""Parse a table's covariate columns as numbers or categories."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Bools, Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, quote
from tsforecast.data.cells.arrow import is_text
from tsforecast.data.cells.keywords import fold
from tsforecast.data.cells.kinds import CellKind
from tsforecast.data.columns.layouts import RawSeries
from tsforecast.data.columns.numbers import NumberReader
from tsforecast.data.covariates.blanks import blank_is_usual, blank_is_zero
from tsforecast.data.covariates.encoding import MAX_CATEGORIES, Covariate, CovariateColumn
from tsforecast.data.covariates.static import StaticCovariate, constant_cells
from tsforecast.data.files.table import Table, check_size
from tsforecast.data.spec import DataSpec

_UNSEEN = -1
_CODE = re.compile(r"\d?|[^\W\d].*")


def covariate_positions(table: Table, spec: DataSpec) -> list[int]:
    """The positions of the covariates' columns: the known ones, the past ones, the static ones."""
    positions = [
        table.find(name, f"data.exogenous.{group}")
        for group in ("known", "past", "static")
        for name in getattr(spec.exogenous, group)
    ]
    for position in positions:
        if positions.count(position) > 1:
            raise InputError(f"data.exogenous names {table.title(position)} twice.")
    return positions


def read_covariates(
    table: Table,
    spec: DataSpec,
    fitted: tuple[Covariate, ...] | None,
    has_value: Bools,
    notes: list[str],
) -> list[CovariateColumn]:
    """Parse the known and past columns that `data.exogenous` names.

    `fitted` holds a saved model's encodings, which are reused. Otherwise the categories are those
    in the rows that `has_value` marks: the rows with a value to forecast.
    """
    positions = covariate_positions(table, spec)[: len(spec.exogenous.known + spec.exogenous.past)]
    known = [at < len(spec.exogenous.known) for at in range(len(positions))]
    if fitted is not None and known != [stored.known for stored in fitted]:
        raise InputError(
            "data.exogenous must name the covariates that the model was fitted with: "
            f"{names([stored.name for stored in fitted], 20) or 'none'}."
        )
    columns = []
    for at, position in enumerate(positions):
        if not table.sample(position) and fitted is None:
            raise InputError(f"The covariate {table.title(position)} has no values.")
        encoding = (
            fitted[at] if fitted else _choose_encoding(table, spec, position, known[at], has_value)
        )
        if encoding.categories:
            cells = _category_numbers(table, position, encoding, notes)
        else:
            cells = NumberReader(table, spec, notes).read([position])[0]
        if not (fitted or encoding.categories) and blank_is_zero(encoding.name, cells, has_value):
            encoding = replace(encoding, blank=0.0)
        if encoding.blank is not None:
            cells = np.where(np.isnan(cells), encoding.blank, cells)
        columns.append(CovariateColumn(encoding, cells))
        kind = f"{len(encoding.categories)} categories" if encoding.categories else "numbers"
        when = "in advance" if encoding.known else "only up to now"
        blanks = "" if encoding.blank is None else " A blank cell means none."
        notes.append(f"Covariate {table.title(position)}: {kind}, known {when}.{blanks}")
    check_size(len(table) * sum(column.encoding.width for column in columns), "cells")
    return columns


def read_static(
    table: Table,
    spec: DataSpec,
    fitted: tuple[StaticCovariate, ...] | None,
    raw_series: Sequence[RawSeries],
    notes: list[str],
) -> tuple[tuple[StaticCovariate, ...], list[list[float | str | None]]]:
    """The static covariates, and for each its value in every series. `fitted` is as above."""
    positions = covariate_positions(table, spec)[len(spec.exogenous.known + spec.exogenous.past) :]
    if fitted is not None and len(fitted) != len(positions):
        raise InputError(
            "data.exogenous.static must name the covariates that the model was fitted with: "
            f"{names([stored.encoding.name for stored in fitted], 20) or 'none'}."
        )
    covariates, cells = [], []
    for at, position in enumerate(positions):
        numeric = not fitted[at].encoding.categories if fitted else _numeric(table, spec, position)
        numbers = NumberReader(table, spec, notes).read([position])[0] if numeric else None
        cells.append(constant_cells(table, position, numbers, raw_series))
        covariates.append(
            fitted[at] if fitted else StaticCovariate.choose(table.name(position), cells[-1], notes)
        )
    return tuple(covariates), cells


def _numeric(table: Table, spec: DataSpec, position: int) -> bool:
    """Whether a column holds numbers. Codes that mix digits and words, as 0, a and b, are text."""
    if table.kind(position) is not CellKind.NUMBER:
        return False
    if not is_text(table.columns[position]):
        return True
    if not all(map(_CODE.fullmatch, table.labels(position)[1])):
        return True
    try:
        NumberReader(table, spec, []).read([position])
    except InputError:
        return False
    return True


def _choose_encoding(
    table: Table, spec: DataSpec, position: int, known: bool, has_value: Bools
) -> Covariate:
    if _numeric(table, spec, position):
        return Covariate(table.name(position), known)
    codes, texts = table.labels(position)
    categories = tuple(texts[code] for code in np.unique(codes[has_value]))
    if len(categories) > MAX_CATEGORIES:
        raise InputError(
            f"The covariate {table.title(position)} has "
            f"{count(len(categories), 'different text')}, such as {quote(categories[0])}. "
            f"The limit is {MAX_CATEGORIES} categories. Group them, or leave the column out."
        )
    is_event = "" in categories and blank_is_usual(codes == texts.index(""), has_value)
    blank = float(categories.index("")) if is_event else None
    return Covariate(table.name(position), known, categories, blank)


def _category_numbers(table: Table, position: int, encoding: Covariate, notes: list[str]) -> Floats:
    codes, texts = table.labels(position)
    numbers: dict[str, float] = {"": np.nan} | {t: n for n, t in enumerate(encoding.categories)}
    # Someone who types the future rows may write Yes for yes.
    folded = {fold(category): number for category, number in numbers.items()}
    numbers = {text: folded[fold(text)] for text in texts if fold(text) in folded} | numbers
    if unseen := [text for text in texts if text not in numbers]:
        notes.append(encoding.warn_of_unseen([*unseen]))
    return np.array([numbers.get(text, _UNSEEN) for text in texts], dtype=np.float64)[codes]
