"""`Rows`: one series as the file gave it, which is the form in which newer data is merged."""

from dataclasses import dataclass, replace
from typing import Self

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.saved import Saved


@dataclass(frozen=True, eq=False)
class Rows(Saved):
    """A series' rows in time order, before any are combined or filled."""

    saved_as = "rows"

    times: Ints
    """By the wall clock."""
    utc_offsets: Ints | None
    values: Floats
    """NaN where the value is blank."""
    cells: Floats
    """Shaped (rows, covariates): a number or a category's index. NaN where the cell is blank."""
    is_total: Bools
    """Marks rows that stand for a whole period of `every`, because its own rows were not kept."""
    combined_by: tuple[str | None, str | None]
    """The keys `every` and `duplicates` that the rows were read with."""

    def take(self, which: Bools | Ints) -> Self:
        return replace(
            self,
            times=self.times[which],
            utc_offsets=None if self.utc_offsets is None else self.utc_offsets[which],
            values=self.values[which],
            cells=self.cells[which],
            is_total=self.is_total[which],
        )
