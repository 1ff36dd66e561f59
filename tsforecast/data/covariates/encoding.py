"""How a covariate becomes model columns: numbers as they are, and categories one-hot."""

from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved


@dataclass(frozen=True)
class Input(Saved):
    """How one column of outside inputs is encoded."""

    saved_as = "dataset-input"

    name: str
    known: bool
    categories: tuple[str, ...] = ()
    """A 0/1 column each; empty for a numeric input. The category "" stands for a blank cell."""

    @property
    def width(self) -> int:
        return len(self.categories) or 1


@dataclass
class InputColumn:
    encoding: Input
    cells: Floats
    """For each of the table's rows a number or a category's index; NaN if there is none."""

    def at(self, rows: Ints) -> Floats:
        """The cells of these rows, where -1 is a time without a row."""
        return np.where(rows < 0, np.nan, self.cells[rows])

    def encode(self, cells: Floats) -> Floats:
        if not self.encoding.categories:
            return cells[:, None]
        return np.asarray(cells[:, None] == np.arange(self.encoding.width), dtype=np.float64)
