"""Covariates that are constant within each series, such as a shop's region or size."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, quote
from tsforecast._base.saved import Saved
from tsforecast.data.covariates.encoding import MAX_CATEGORIES, Covariate

if TYPE_CHECKING:
    from tsforecast.data.columns.layouts import RawSeries
    from tsforecast.data.files.table import Table


@dataclass(frozen=True)
class StaticCovariate(Saved):
    """A static covariate's encoding, which a saved model keeps in order to read newer data."""

    saved_as = "static-covariate"

    encoding: Covariate
    typical: float = 0.0
    """The number for a series that has none: the median over the others, or 0 beside only 1s."""

    @classmethod
    def choose(
        cls, name: str, given: Sequence[float | str | None], notes: list[str]
    ) -> StaticCovariate:
        """Choose the encoding from each series' number or text, which is None if it has none."""
        present = [each for each in given if each is not None]
        if not present:
            raise InputError(f"The covariate {quote(name)} has no values.")
        if not isinstance(present[0], str):
            notes.append(f"Covariate {quote(name)}: numbers, constant in each series.")
            typical = 0.0 if set(present) == {1} else float(np.median(np.array(present)))
            return cls(Covariate(name, known=False), typical)
        uses = Counter(map(str, present))
        categories = tuple(uses)
        notes.append(f"Covariate {quote(name)}: {len(uses):,} categories, constant in each series.")
        if len(uses) > MAX_CATEGORIES:
            # A category of one series tells a model nothing about any other.
            categories = tuple(text for text, n in uses.most_common(MAX_CATEGORIES) if n > 1)
            if not categories:
                raise InputError(
                    f"The static covariate {quote(name)} has another text for each of "
                    f"{len(uses):,} series, so it is an id. Remove it from data.exogenous.static."
                )
            notes.append(
                f"Warning: only the {count(len(categories), 'most common text')} of {quote(name)} "
                "are told apart. The others count as none of the categories."
            )
        return cls(Covariate(name, known=False, categories=categories))

    def encode(self, given: float | str | None) -> Floats:
        """One series' columns."""
        if self.encoding.categories:
            return np.array([text == given for text in self.encoding.categories], dtype=np.float64)
        return np.array([self.typical if given is None else given], dtype=np.float64)


def constant_cells(
    table: Table, position: int, numbers: Floats | None, raw_series: Sequence[RawSeries]
) -> list[float | str | None]:
    """Each series' one value in a column, or None if all its cells are empty.

    `numbers` holds the parsed column, or None if it is text.
    """
    texts: list[str] = []
    if numbers is None:
        codes, texts = table.labels(position)
        numbers = np.where(np.array([not text for text in texts])[codes], np.nan, codes)
    found: list[float | str | None] = []
    for raw in raw_series:
        rows = raw.rows[~np.isnan(numbers[raw.rows])]
        cells = numbers[rows]
        if (differs := cells != cells[:1]).any():
            places = " but ".join(
                f"{quote(texts[int(numbers[row])]) if texts else f'{numbers[row]:.10g}'} on "
                f"{table.where(row)}"
                for row in (rows[0], rows[differs.argmax()])
            )
            raise InputError(
                f"The static covariate {table.title(position)} varies within {quote(raw.id)}: it "
                f"is {places}. Correct it, or move the column to data.exogenous.known (--known) "
                "or data.exogenous.past (--past)."
            )
        found.append(None if not len(cells) else texts[int(cells[0])] if texts else float(cells[0]))
    return found


def encode_static(
    covariates: Sequence[StaticCovariate],
    cells: Sequence[Sequence[float | str | None]],
    ids: Sequence[str],
    saved: Mapping[str, Floats],
    notes: list[str],
) -> dict[str, Floats]:
    """`Series.static` for each id. A series without a value keeps the one in `saved`, if any."""
    parts: dict[str, list[Floats]] = {name: [np.empty(0)] for name in ids}
    start = 0
    for covariate, column in zip(covariates, cells, strict=True):
        encoding, empty, unseen = covariate.encoding, [], list[object]()
        for name, given in zip(ids, column, strict=True):
            encoded = covariate.encode(given)
            before = saved[name][start : start + encoding.width] if name in saved else None
            if given is None and before is not None:
                encoded = before
            elif given is None:
                empty.append(name)
            elif encoding.categories and before is not None and before.any() > encoded.any():
                unseen.append(given)
            parts[name].append(encoded)
        start += encoding.width
        if empty:
            median = (
                f"the median of the others, {covariate.typical:.10g}" if covariate.typical else "0"
            )
            notes.append(
                f"Warning: the covariate {quote(encoding.name)} is empty for {names(empty)}. It "
                f"counts as {'none of the categories' if encoding.categories else median}."
            )
        if unseen:
            notes.append(encoding.warn_of_unseen(list(dict.fromkeys(unseen))))
    return {name: np.concatenate(own) for name, own in parts.items()}
