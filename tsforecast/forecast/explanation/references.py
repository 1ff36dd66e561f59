"""Each covariate's reference value, and the series that has it in index of the real ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.series import Column, Series

Group = Literal["known", "past", "static"]


@dataclass(frozen=True, eq=False)
class Reference:
    """The value from which a covariate's effect is measured."""

    column: Column
    """The first of the covariate's columns."""
    group: Group
    indexes: list[int]
    """Its columns within the group."""
    values: Floats
    text: str
    """The value in words, such as "its mean (11.2)"."""

    @property
    def is_in_data(self) -> bool:
        """Whether it is a column of the data, rather than made from the dates."""
        return self.column.kind in ("number", "category")

    def changes(self, history: Series) -> bool:
        if self.column.kind == "holiday":  # one beyond the horizon may act within it
            return True
        return bool((_replaceable(history, self.group)[..., self.indexes] != self.values).any())


def references_of(series: Series, statics: Floats) -> list[Reference]:
    """One for each covariate. `statics` has a row of static covariates for each series."""
    return [
        *_references("known", series.known_columns, series.known[: len(series)]),
        *_references("past", series.past_columns, series.past),
        *_references("static", series.static_columns, statics),
    ]


def at_references(history: Series, references: Sequence[Reference], max_lead: int = 0) -> Series:
    """A copy in which these covariates have their reference values.

    A known covariate is replaced only after the origin. Its past stays with the values that it
    brought about, or a model would take its past effect for a change of level. `max_lead` adds
    rows up to that lead time, and needs the references of all known covariates.
    """
    lacking = max(len(history) + max_lead - len(history.known), 0)
    changed = replace(
        history,
        known=np.pad(history.known, ((0, lacking), (0, 0))),
        past=history.past.copy(),
        static=history.static.copy(),
        _ignores_future_holidays=any(each.column.kind == "holiday" for each in references),
    )
    for reference in references:
        _replaceable(changed, reference.group)[..., reference.indexes] = reference.values
    return changed


def _replaceable(history: Series, group: Group) -> Floats:
    tables = {"known": history.known[len(history) :], "past": history.past}
    return tables.get(group, history.static)


def columns_by_covariate(columns: Sequence[Column]) -> dict[tuple[str, str], list[int]]:
    """The columns of each covariate, by its name and kind."""
    by_covariate: dict[tuple[str, str], list[int]] = {}
    for index, column in enumerate(columns):
        by_covariate.setdefault((column.name, column.kind), []).append(index)
    return by_covariate


def _references(group: Group, columns: Sequence[Column], rows: Floats) -> Iterator[Reference]:
    for indexes in columns_by_covariate(columns).values():
        described = [columns[index] for index in indexes]
        values, text = _ordinary(described, rows[:, indexes])
        yield Reference(described[0], group, indexes, values, text)


def _ordinary(columns: Sequence[Column], rows: Floats) -> tuple[Floats, str]:
    """A covariate's ordinary value, as its columns and in words."""
    kind = columns[0].kind
    width = len(columns)
    if kind == "holiday":
        return np.zeros(width), "a day without one"
    if kind == "category":
        commonest = int(rows.sum(axis=0).argmax())
        label = columns[commonest].label
        return np.eye(width)[commonest], f"its commonest value ({label or 'blank'})"
    if width > 1:
        return rows.mean(axis=0), "its average"
    values, counts = np.unique(rows, return_counts=True)
    if set(values) == {0, 1}:
        return np.zeros(1), "0"
    if counts.max() > len(rows) / 2:  # as a list price, or no discount
        return values[[counts.argmax()]], f"its usual value ({values[counts.argmax()]:.6g})"
    return rows.mean(axis=0), f"its mean ({rows.mean():.4g})"
