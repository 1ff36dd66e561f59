"""Parse a table's covariate columns as numbers or categories, and decide what a blank cell means.

`infer_covariates` and `infer_static` choose the encodings on a first read. `read_covariates` and
`read_static` apply them, then and later.
"""

import re
from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Bools, Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, quote
from tsforecast._base.notes import Level, collect_notes, note
from tsforecast.data.cells.arrow import is_text
from tsforecast.data.cells.keywords import fold, is_event_name, is_level_name
from tsforecast.data.cells.kinds import CellKind
from tsforecast.data.columns.layouts import RawSeries
from tsforecast.data.columns.numbers import NumberReader
from tsforecast.data.covariates.encoding import (
    MAX_CATEGORIES,
    Covariate,
    CovariateColumn,
    StaticCell,
    StaticCovariate,
)
from tsforecast.data.files.table import Table, check_size
from tsforecast.data.spec import DataSpec

_UNSEEN = -1  # the index of a text that is none of the categories
# A code is blank, one digit or a word.
_CODE = re.compile(r"\d?|[^\W\d].*")
# The share of blank cells from which they are a way of writing, and more than a few gaps.
_COMMON_SHARE = 0.2
# The share from which a column with neither kind of name is too blank to fill without a thought.
_MOSTLY_SHARE = 0.5
# A level is seldom this far from its last reading, as a share of its size.
_LEVEL_CHANGE = 0.1
# With fewer returns to its usual state, a covariate may mark a lasting change.
_FEWEST_EVENTS = 2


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


def infer_covariates(table: Table, spec: DataSpec, has_value: Bools) -> tuple[Covariate, ...]:
    """Choose the encodings of the known and past covariates.

    The categories are those in the rows that `has_value` marks: the rows with a value to forecast.
    """
    positions = _varying_positions(table, spec).items()
    return tuple(_choose_encoding(table, spec, col, known, has_value) for col, known in positions)


def read_covariates(
    table: Table, spec: DataSpec, encodings: Sequence[Covariate]
) -> list[CovariateColumn]:
    """Parse the known and past covariates with their encodings."""
    positions = _varying_positions(table, spec)
    if list(positions.values()) != [encoding.known for encoding in encodings]:
        raise _other_covariates("data.exogenous", encodings)
    check_size(len(table) * sum(encoding.width for encoding in encodings), "cells in a table")
    pairs = zip(positions, encodings, strict=True)
    return [_read_column(table, spec, position, encoding) for position, encoding in pairs]


def infer_static(
    table: Table, spec: DataSpec, raw_series: Sequence[RawSeries]
) -> tuple[StaticCovariate, ...]:
    """Choose the encodings of the static covariates."""
    covariates = []
    for position in _static_positions(table, spec):
        cells = _constant_cells(table, spec, position, _numeric(table, spec, position), raw_series)
        covariates.append(StaticCovariate.choose(table.name(position), cells))
    return tuple(covariates)


def read_static(
    table: Table,
    spec: DataSpec,
    covariates: Sequence[StaticCovariate],
    raw_series: Sequence[RawSeries],
) -> list[list[StaticCell]]:
    """For each static covariate, its value in every series."""
    positions = _static_positions(table, spec)
    encodings = [covariate.encoding for covariate in covariates]
    if len(encodings) != len(positions):
        raise _other_covariates("data.exogenous.static", encodings)
    return [
        _constant_cells(table, spec, position, not encoding.categories, raw_series)
        for position, encoding in zip(positions, encodings, strict=True)
    ]


def _varying_positions(table: Table, spec: DataSpec) -> dict[int, bool]:
    """The columns of the known and past covariates, each with whether it is known."""
    is_known = [True] * len(spec.exogenous.known) + [False] * len(spec.exogenous.past)
    return dict(zip(covariate_positions(table, spec), is_known, strict=False))


def _static_positions(table: Table, spec: DataSpec) -> list[int]:
    return covariate_positions(table, spec)[len(spec.exogenous.known + spec.exogenous.past) :]


def _other_covariates(key: str, encodings: Sequence[Covariate]) -> InputError:
    fitted = names([encoding.name for encoding in encodings], 20) or "none"
    return InputError(f"{key} must name the covariates that the model was fitted with: {fitted}.")


def _read_column(
    table: Table, spec: DataSpec, position: int, encoding: Covariate
) -> CovariateColumn:
    """Parse the cells, fill the blanks that mean none, and tell the user how they are read."""
    if encoding.categories:
        cells = _category_numbers(table, position, encoding)
    else:
        cells = NumberReader(table, spec).read([position])[0]
    kind = f"{len(encoding.categories)} categories" if encoding.categories else "numbers"
    when = "in advance" if encoding.known else "only up to now"
    text = f"Covariate {table.title(position)}: {kind}, known {when}."
    if encoding.blank is not None:
        cells = np.where(np.isnan(cells), encoding.blank, cells)
        text += " A blank cell means none."
    note(text, code="covariate", level=Level.DETAIL)
    return CovariateColumn(encoding, cells)


def _constant_cells(
    table: Table, spec: DataSpec, position: int, is_numeric: bool, raw_series: Sequence[RawSeries]
) -> list[StaticCell]:
    """Each series' one value in a column, or None if all its cells are empty."""
    if is_numeric:
        numbers = NumberReader(table, spec).read([position])[0]
    else:
        codes, texts = table.labels(position)
        numbers = np.where(np.array([not text for text in texts])[codes], np.nan, codes)

    def cell(row: int) -> float | str:
        return float(numbers[row]) if is_numeric else texts[int(numbers[row])]

    def describe(row: int) -> str:
        shown = f"{cell(row):.10g}" if is_numeric else quote(cell(row))
        return f"{shown} on {table.where(row)}"

    found: list[StaticCell] = []
    for raw in raw_series:
        rows = raw.rows[~np.isnan(numbers[raw.rows])]
        differing = rows[numbers[rows] != numbers[rows[:1]]]
        if len(differing):
            raise InputError(
                f"The static covariate {table.title(position)} varies within {quote(raw.id)}: it "
                f"is {describe(rows[0])} but {describe(differing[0])}. Correct it, or move the "
                "column to data.exogenous.known (--known) or data.exogenous.past (--past)."
            )
        found.append(cell(rows[0]) if len(rows) else None)
    return found


def _numeric(table: Table, spec: DataSpec, position: int) -> bool:
    """Whether a column holds numbers. Codes that mix digits and words, as 0, a and b, are text."""
    if table.kind(position) is not CellKind.NUMBER:
        return False
    if not is_text(table.columns[position]):
        return True
    if not all(map(_CODE.fullmatch, table.labels(position)[1])):
        return True
    try:
        with collect_notes():  # This is only a trial.
            NumberReader(table, spec).read([position])
    except InputError:
        return False
    return True


def _choose_encoding(
    table: Table, spec: DataSpec, position: int, known: bool, has_value: Bools
) -> Covariate:
    name = table.name(position)
    if not table.sample(position):
        raise InputError(f"The covariate {table.title(position)} has no values.")
    if _numeric(table, spec, position):
        numbers = NumberReader(table, spec).read([position])[0]
        blank = 0.0 if _blank_is_zero(name, numbers, has_value) else None
        return Covariate(name, known, blank=blank)
    codes, texts = table.labels(position)
    categories = tuple(texts[code] for code in np.unique(codes[has_value]))
    if len(categories) > MAX_CATEGORIES:
        raise InputError(
            f"The covariate {table.title(position)} has "
            f"{count(len(categories), 'different text')}, such as {quote(categories[0])}. "
            f"The limit is {MAX_CATEGORIES} categories. Group them, or leave the column out."
        )
    # If blanks are common, a time without a row would have been blank too.
    is_event = "" in categories and np.mean(codes[has_value] == texts.index("")) >= _COMMON_SHARE
    blank = float(categories.index("")) if is_event else None
    return Covariate(name, known, categories, blank)


def _category_numbers(table: Table, position: int, encoding: Covariate) -> Floats:
    codes, texts = table.labels(position)
    numbers: dict[str, float] = {"": np.nan}
    numbers.update((category, number) for number, category in enumerate(encoding.categories))
    # Someone who types the future rows may write Yes for yes.
    folded = {fold(category): number for category, number in numbers.items()}
    numbers = {text: folded[fold(text)] for text in texts if fold(text) in folded} | numbers
    unseen = [text for text in texts if text not in numbers]
    if unseen:
        encoding.warn_of_unseen(unseen)
    return np.array([numbers.get(text, _UNSEEN) for text in texts], dtype=np.float64)[codes]


def _blank_is_zero(name: str, numbers: Floats, has_value: Bools) -> bool:
    """Whether a column of numbers is filled in only when something happens.

    `has_value` marks the rows of the history. Raises an InputError if the column does not tell.
    """
    blank = np.isnan(numbers)
    given = numbers[~blank]
    blank_share = blank[has_value].mean()
    if not blank_share or not len(given):
        return False
    if (given == 1).all():
        return is_event_name(name) or not is_level_name(name)
    zeros = int((given == 0).sum())
    if zeros > 0:
        is_flag = is_event_name(name) or np.isin(given, (0, 1)).all()
        return bool(is_flag and blank[has_value].sum() > zeros)
    if is_event_name(name):
        return bool(blank_share >= _COMMON_SHARE or not np.ptp(given))
    if is_level_name(name) or blank_share < _MOSTLY_SHARE:
        return False
    if not np.ptp(given):
        return True
    if _is_sampled_level(numbers):
        return False
    raise InputError(
        f"The covariate {quote(name)} is blank in {blank_share:.0%} of the rows. If a blank means "
        "none, as for a discount, write 0 in those cells. If the last value still holds, as for a "
        "price, repeat it in them."
    )


def resting_state(cells: Floats, has_categories: bool) -> float | None:
    """The cell that a covariate keeps returning to between its events, or None if it has none.

    An empty future cell takes it: the one before would make a promotion run on for ever.
    """
    given = cells[~np.isnan(cells)]
    distinct, uses = np.unique(given, return_counts=True)
    usual = float(distinct[uses.argmax()])
    can_rest = has_categories or usual == 0 or np.isin(distinct, (0, 1)).all()
    returns = (np.diff((given == usual).astype(int)) == 1).sum()
    return usual if can_rest and 2 * uses.max() > len(given) and returns >= _FEWEST_EVENTS else None


def _is_sampled_level(numbers: Floats) -> bool:
    """Whether the numbers look like readings that are taken less often than the value's."""
    rows = np.flatnonzero(~np.isnan(numbers))
    given = numbers[rows]
    changes = np.abs(np.diff(given))
    # An offer keeps its size for as long as it runs, and the same few sizes recur.
    if not np.median(changes):
        return False
    is_steady = np.median(changes) < _LEVEL_CHANGE * np.median(np.abs(given))
    pauses = np.diff(rows)
    is_periodic = np.mean(np.abs(pauses / np.median(pauses) - 1) < 0.2) > 0.8
    return bool(is_steady or (is_periodic and 2 * len(np.unique(given)) > len(given)))
