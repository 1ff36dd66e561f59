"""`Key`: a column that names series, such as `region`, which tables of results give back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from tsforecast._base.saved import Saved

if TYPE_CHECKING:
    import pandas as pd

TEXT = "text"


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

        cells = [self.cells.get(id) or None for id in ids]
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
