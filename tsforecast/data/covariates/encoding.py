"""How a covariate becomes model columns: numbers as they are, and categories one-hot."""

from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.messages import names, quote
from tsforecast._base.saved import Saved
from tsforecast._base.series import Column

MAX_CATEGORIES = 100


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

    def warn_of_unseen(self, texts: list[object]) -> str:
        """The note on texts that are not among the categories."""
        return (
            f"Warning: the covariate {quote(self.name)} has {names(texts)}, which no fitted row "
            "has. It counts as none of the categories."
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
