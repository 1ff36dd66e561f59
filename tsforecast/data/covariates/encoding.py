"""How a covariate becomes model columns: numbers as they are, and categories one-hot.

A static covariate is constant within each series, as a shop's region or size is.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, quote
from tsforecast._base.notes import Level, note
from tsforecast._base.saved import Saved
from tsforecast._base.series import Column

MAX_CATEGORIES = 100  # of one covariate, since each becomes a column of every model's input

StaticCell: TypeAlias = float | str | None
"""One series' value of a static covariate, or None if it has none."""


@dataclass(frozen=True)
class Covariate(Saved):
    """A covariate's name and encoding, which a saved model keeps in order to read newer data."""

    saved_as = "dataset-input"

    name: str
    known: bool
    """Whether its future values are known in advance."""
    categories: tuple[str, ...] = ()
    """The categories, each a 0/1 column. Empty if numeric. The category "" is a blank cell."""
    blank: float | None = None
    """If a blank cell means that nothing happened, its number or category's index. A time without
    a row gets it too. None if a blank is a gap, to be filled from the past."""

    @property
    def width(self) -> int:
        """The number of columns once encoded."""
        return len(self.categories) or 1

    @property
    def columns(self) -> list[Column]:
        """The description of each encoded column."""
        categories = [Column(self.name, "category", label) for label in self.categories]
        return categories or [Column(self.name)]

    def warn_of_unseen(self, texts: Sequence[object]) -> None:
        """Warn of texts that are not among the categories."""
        note(
            f"the covariate {quote(self.name)} has {names(texts)}, which no fitted row "
            "has. It counts as none of the categories.",
            code="unseen-category",
            level=Level.WARNING,
        )


@dataclass
class CovariateColumn:
    """A covariate's parsed cells."""

    encoding: Covariate
    cells: Floats
    """For each row of the table, a number or a category's index. NaN if the cell is missing."""
    mixtures: Floats | None = None
    """The categories' shares in combined rows. Their indices go on from the categories'."""

    def at(self, rows: Ints) -> Floats:
        """The cells of these rows. Row -1 stands for a time without a row, which is blank."""
        blank = np.nan if self.encoding.blank is None else self.encoding.blank
        return np.where(rows < 0, blank, self.cells[rows])

    def encode(self, cells: Floats) -> Floats:
        """The cells as a matrix of `encoding.width` columns. A missing cell gives a row of NaN."""
        if not self.encoding.categories:
            return cells[:, None]
        width = self.encoding.width
        encoded = np.asarray(cells[:, None] == np.arange(width), dtype=np.float64)
        encoded[np.isnan(cells)] = np.nan
        if self.mixtures is not None:
            is_mixture = cells >= width
            encoded[is_mixture] = self.mixtures[cells[is_mixture].astype(int) - width]
        return encoded

    def assign(self, rows: Ints, groups: Ints, encoded: Floats) -> None:
        """Give each row the cell of its group. `encoded` has a row for each group."""
        cells = encoded[:, 0]
        if self.encoding.categories:
            self.mixtures = encoded
            cells = np.where(np.isnan(cells), np.nan, self.encoding.width + np.arange(len(cells)))
        self.cells[rows] = cells[groups]


@dataclass(frozen=True)
class StaticCovariate(Saved):
    """A static covariate's encoding, which a saved model keeps in order to read newer data."""

    saved_as = "static-covariate"

    encoding: Covariate
    typical: float = 0.0
    """The number for a series that has none: the median over the others, or 0 beside only 1s."""

    @classmethod
    def choose(cls, name: str, given: Sequence[StaticCell]) -> StaticCovariate:
        """Choose the encoding from each series' number or text, which is None if it has none."""
        present = [each for each in given if each is not None]
        if not present:
            raise InputError(f"The covariate {quote(name)} has no values.")
        if not isinstance(present[0], str):
            note(
                f"Covariate {quote(name)}: numbers, constant in each series.",
                code="covariate",
                level=Level.DETAIL,
            )
            typical = 0.0 if set(present) == {1} else float(np.median(np.array(present)))
            return cls(Covariate(name, known=False), typical)
        uses = Counter(map(str, present))
        categories = tuple(uses)
        note(
            f"Covariate {quote(name)}: {len(uses):,} categories, constant in each series.",
            code="covariate",
            level=Level.DETAIL,
        )
        if len(uses) > MAX_CATEGORIES:
            # A category of one series tells a model nothing about any other.
            categories = tuple(text for text, n in uses.most_common(MAX_CATEGORIES) if n > 1)
            if not categories:
                raise InputError(
                    f"The static covariate {quote(name)} has another text for each of "
                    f"{len(uses):,} series, so it is an id. Remove it from data.exogenous.static."
                )
            note(
                f"only the {count(len(categories), 'most common text')} of {quote(name)} "
                "are told apart. The others count as none of the categories.",
                code="categories-dropped",
                level=Level.WARNING,
            )
        return cls(Covariate(name, known=False, categories=categories))

    def encode(self, given: StaticCell) -> Floats:
        """One series' columns."""
        if self.encoding.categories:
            return np.array([text == given for text in self.encoding.categories], dtype=np.float64)
        return np.array([self.typical if given is None else given], dtype=np.float64)


def encode_static(
    covariates: Sequence[StaticCovariate],
    cells: Sequence[Sequence[StaticCell]],
    ids: Sequence[str],
    saved: Mapping[str, Floats],
) -> dict[str, Floats]:
    """`Series.static` for each id. A series without a value keeps the one in `saved`, if any."""
    parts: dict[str, list[Floats]] = {name: [np.empty(0)] for name in ids}
    start = 0
    for covariate, column in zip(covariates, cells, strict=True):
        encoding = covariate.encoding
        empty = []
        unseen = []
        for name, given in zip(ids, column, strict=True):
            encoded = covariate.encode(given)
            before = saved[name][start : start + encoding.width] if name in saved else None
            if given is None and before is not None:
                encoded = before
            elif given is None:
                empty.append(name)
            elif encoding.categories and before is not None and before.any() and not encoded.any():
                unseen.append(given)
            parts[name].append(encoded)
        start += encoding.width
        if empty:
            note(
                f"the covariate {quote(encoding.name)} is empty for {names(empty)}. It "
                f"counts as {_describe_default(covariate)}.",
                code="empty-static",
                level=Level.WARNING,
                series=empty,
            )
        if unseen:
            encoding.warn_of_unseen(list(dict.fromkeys(unseen)))
    return {name: np.concatenate(arrays) for name, arrays in parts.items()}


def _describe_default(covariate: StaticCovariate) -> str:
    if covariate.encoding.categories:
        return "none of the categories"
    return f"the median of the others, {covariate.typical:.10g}" if covariate.typical else "0"
