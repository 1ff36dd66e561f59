"""What a `Dataset` remembers of its table, so that a saved model can read and merge newer data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Self

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.saved import Saved

if TYPE_CHECKING:
    import pandas as pd

TEXT = "text"


@dataclass(frozen=True)
class Schema(Saved):
    """The roles and formats of a table's columns. Covariates and calendars describe themselves."""

    saved_as = "schema"

    layout: str = ""
    time: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    read_as: str = ""
    """How the times were read, such as "day first"."""
    time_numbers: tuple[float, ...] = ()
    """Some of the time column's cells, if they are numbers. One alone may not show its meaning."""
    decimal: str = ""
    """Empty if no number had a decimal or thousands mark."""
    separator: str | None = None
    """Of delimited text; empty for other sources, and None if it was not recorded."""
    zone: str = ""
    """The times' zone, or their UTC offset if they state just one, such as "+02:00"."""
    averages_covariates: bool = False
    """Whether rows that are summed or averaged give their mean covariates, and not the last's."""
    omits_zeros: bool = False
    """Whether a time without a row was read as zero."""


@dataclass(frozen=True)
class Key(Saved):
    """An id column's name and type, and its cell for each series."""

    saved_as = "key"

    name: str
    cells: dict[str, str]
    """By the series' id, as text. Empty or absent for a series that has none."""
    kind: str = TEXT
    """The type of the values: "text", "bool", "date", "decimal" or the name of a pandas dtype."""
    categories: tuple[str, ...] | None = None
    """If the column was categorical, its categories as text."""
    ordered: bool = False

    def values(self, ids: Sequence[str]) -> pd.Series:
        """The key of each of these series, in the column's own type."""
        import pandas as pd

        cells = [self.cells.get(name) or None for name in ids]
        if self.categories is None:
            return _typed(cells, self.kind)
        texts = dict.fromkeys(filter(None, (*self.categories, *self.cells.values())))
        codes = {text: code for code, text in enumerate(texts)}
        categories = pd.Index(_typed(list(texts), self.kind))
        chosen = [codes[cell] if cell else -1 for cell in cells]
        return pd.Series(pd.Categorical.from_codes(chosen, categories, self.ordered))

    def extended(self, cells: Mapping[str, str]) -> Key:
        """The key with more series. It becomes text if their cells do not fit its type."""
        whole = replace(self, cells={**cells, **self.cells})
        return whole if whole.fits_its_kind() else replace(whole, kind=TEXT)

    def fits_its_kind(self) -> bool:
        """Whether every cell converts, and different cells stay different."""
        texts = list(set(filter(None, (*self.cells.values(), *(self.categories or ())))))
        try:
            return bool(_typed(texts, self.kind).is_unique)
        except (ValueError, TypeError, LookupError, ArithmeticError):
            return False


def _typed(cells: Sequence[str | None], kind: str) -> pd.Series:
    import pandas as pd

    def parsed(parse: Any, dtype: object) -> pd.Series:
        return pd.Series([None if cell is None else parse(cell) for cell in cells], dtype=dtype)

    has_blank = None in cells
    if kind == "bool":
        return parsed({"1": True, "0": False}.__getitem__, "boolean" if has_blank else bool)
    if "int" in kind and not kind.startswith("datetime"):
        return parsed(int, kind.replace("u", "U").replace("int", "Int") if has_blank else kind)
    if kind.startswith("float"):
        return parsed(float, kind)
    if kind.startswith("datetime"):
        return parsed(pd.Timestamp, kind)
    if kind == "date":
        return parsed(lambda cell: pd.Timestamp(cell).date(), object)
    return parsed(Decimal, object) if kind == "decimal" else parsed(str, None if cells else str)


@dataclass(frozen=True, eq=False)
class Launch(Saved):
    """A series that has only future rows."""

    saved_as = "launch"

    first: int
    last: int
    """The wall-clock times of its first and last row."""
    static: Floats
    totals: tuple[str, ...] = ()
    """In a hierarchy, the ids of the aggregates that it is a part of. Some may have no series."""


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
