"""Parse a table's covariate columns as numbers or categories."""

import numpy as np

from tsforecast._base.arrays import Bools, Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, quote
from tsforecast.data.cells.kinds import CellKind
from tsforecast.data.columns.numbers import NumberReader
from tsforecast.data.covariates.encoding import Covariate, CovariateColumn
from tsforecast.data.files.table import Table, check_size
from tsforecast.data.spec import DataSpec

_MAX_CATEGORIES = 100
_UNSEEN = -1


def covariate_positions(table: Table, spec: DataSpec) -> list[int]:
    """The positions of the known covariates' columns, then those of the past covariates."""
    positions = [
        table.find(name, f"data.exogenous.{group}")
        for group in ("known", "past")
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
    """Parse the columns that `data.exogenous` names.

    `fitted` holds a saved model's encodings, which are reused. Otherwise the categories are those
    in the rows that `has_value` marks: the rows with a value to forecast.
    """
    positions = covariate_positions(table, spec)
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
        encoding = fitted[at] if fitted else _choose_encoding(table, position, known[at], has_value)
        if encoding.categories:
            cells = _category_numbers(table, position, encoding, notes)
        else:
            cells = NumberReader(table, spec, notes).read([position])[0]
        columns.append(CovariateColumn(encoding, cells))
        kind = f"{len(encoding.categories)} categories" if encoding.categories else "numbers"
        when = "in advance" if encoding.known else "only up to now"
        notes.append(f"Covariate {table.title(position)}: {kind}, known {when}.")
    check_size(len(table) * sum(column.encoding.width for column in columns), "cells")
    return columns


def _choose_encoding(table: Table, position: int, known: bool, has_value: Bools) -> Covariate:
    if table.kind(position) is CellKind.NUMBER:
        return Covariate(table.name(position), known)
    codes, texts = table.labels(position)
    categories = tuple(texts[code] for code in np.unique(codes[has_value]))
    if len(categories) > _MAX_CATEGORIES:
        raise InputError(
            f"The covariate {table.title(position)} has "
            f"{count(len(categories), 'different text')}, such as {quote(categories[0])}. "
            f"The limit is {_MAX_CATEGORIES} categories."
        )
    return Covariate(table.name(position), known, categories)


def _category_numbers(table: Table, position: int, encoding: Covariate, notes: list[str]) -> Floats:
    codes, texts = table.labels(position)
    numbers: dict[str, float] = {"": np.nan} | {t: n for n, t in enumerate(encoding.categories)}
    if unseen := [text for text in texts if text not in numbers]:
        notes.append(
            f"Warning: the covariate {table.title(position)} has {names(unseen)}, which no fitted "
            "row has. It counts as none of the categories."
        )
    return np.array([numbers.get(text, _UNSEEN) for text in texts], dtype=np.float64)[codes]
