"""Add up the bottom series, and give each aggregate its id, keys, calendar and covariates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.series import Series
from tsforecast.data.cells.keywords import is_total_name
from tsforecast.data.dataset import Dataset
from tsforecast.data.hierarchy.alignment import aligned
from tsforecast.data.hierarchy.given_totals import agrees, total_cells
from tsforecast.data.hierarchy.levels import Items, keys_of, levels_of
from tsforecast.data.nodes import TOTAL, Hierarchy, Node

Cells = tuple[tuple[str, str], ...]  # the name and the cell of each key that a series has

_MOST_FILLED = 0.05  # the share of a sum that gaps may make up, if it is to count as observed


def with_hierarchy(given: Dataset, items: Items | None, max_lead: int) -> Dataset:
    """The bottom series and their aggregates, for a study.

    Args:
        given: The data as it was loaded.
        items: The study's `hierarchy`. With None, the only aggregates are the grand total and the
            totals that the data holds, which stay in the forecast's table.
        max_lead: The study's longest lead time.
    """
    cells = total_cells(given.series, keys_of(given))
    totals = _given_totals(given, cells)
    levels = levels_of(items or (), _without(given, totals))
    if items is None:
        kept = (tuple(name for name, _ in each) for each in totals.values())
        levels = tuple(sorted(dict.fromkeys([*levels, *kept]), key=len))
    no_series = np.empty((len(levels), 0), dtype=np.int64)
    design = Hierarchy(levels, no_series, max_lead, cells, items is None)
    return with_totals(given, design)


def holds_totals(given: Dataset) -> bool:
    """Whether some of the series are totals of the others, and are named so."""
    keys = keys_of(given)
    named = {cell for key in keys for cell in set(key.cells.values()) if is_total_name(cell)}
    return bool(named) and any(map(named.intersection, total_cells(given.series, keys).values()))


def with_totals(given: Dataset, design: Hierarchy) -> Dataset:
    """The same for a saved model's data, which may have more rows and more series by now."""
    totals = _given_totals(given, design.total_cells)
    with collect_notes() as notes:
        bottom = aligned(_without(given, totals), design.patience)
        _check_given_totals(given, bottom, totals)
    groups: dict[Cells, list[int]] = defaultdict(list)
    for level in design.levels:
        for index, cells in enumerate(_cells(bottom, level)):
            groups[cells].append(index)
    bottom_count = len(bottom.series)
    parents = np.empty((len(design.levels), bottom_count), dtype=np.int64)
    for index, (cells, parts) in enumerate(groups.items(), bottom_count):
        parents[design.levels.index(tuple(name for name, _ in cells)), parts] = index
    listed = {cells: name for name, cells in totals.items()} if design.lists_given_totals else {}
    ids = [listed.get(cells) or _id_of(cells) for cells in groups]
    _require_unique([*(series.id for series in bottom.series), *ids])
    given_totals = tuple(i for i, cells in enumerate(groups, bottom_count) if cells in listed)

    counted = [_counted_values(series) for series in bottom.series]
    longest = [max(parts, key=lambda index: len(counted[index])) for parts in groups.values()]
    aggregates = [
        _sum(name, [bottom.series[i] for i in parts], [counted[i] for i in parts])
        for name, parts in zip(ids, groups.values(), strict=True)
    ]
    unlisted = {name: dict(cells) for name, cells in zip(ids, groups, strict=True)}
    launches = {}
    for name, launch in given.launches.items():
        of_launch = {key.name: key.cells.get(name, "") for key in keys_of(given)}
        above = [tuple((key, of_launch[key]) for key in level) for level in design.levels]
        by_id = {listed.get(cells) or _id_of(cells): dict(cells) for cells in above}
        launches[name] = replace(launch, totals=tuple(by_id))
        unlisted |= by_id
    unlisted = {name: cells for name, cells in unlisted.items() if name not in listed.values()}
    keys = tuple(
        replace(
            key, cells=key.cells | {n: cells.get(key.name, "") for n, cells in unlisted.items()}
        )
        for key in given.keys
    )
    return replace(
        bottom,
        series=(*bottom.series, *aggregates),
        calendars=(*bottom.calendars, *(bottom.calendars[index] for index in longest)),
        lacking=(*bottom.lacking, *(bottom.lacking[index] for index in longest)),
        notes=(*(each for each in given.notes if not _is_about_totals(each)), *notes),
        keys=keys,
        rows={},
        hierarchy=replace(design, parents=parents, given_totals=given_totals),
        given=given,
        launches=launches,
    )


def _is_about_totals(text: str) -> bool:
    return getattr(text, "code", "") == "total-series"


def _cells(dataset: Dataset, level: Sequence[str]) -> list[Cells]:
    """Each series' cells in these keys."""
    cells = {key.name: key.cells for key in keys_of(dataset)}
    return [tuple((name, cells[name].get(s.id, "")) for name in level) for s in dataset.series]


def _given_totals(given: Dataset, marks: Mapping[str, Sequence[str]]) -> dict[str, Cells]:
    """By id, the data's own totals, with the keys that they are not summed over."""
    totals = {}
    for series, cells in zip(given.series, _cells(given, list(marks)), strict=True):
        kept = tuple((name, cell) for name, cell in cells if cell not in marks[name])
        if len(kept) < len(cells):
            totals[series.id] = kept
    return totals


def _without(given: Dataset, totals: Mapping[str, Cells]) -> Dataset:
    kept = [index for index, series in enumerate(given.series) if series.id not in totals]
    if not kept:
        raise InputError("Every series has a blank key or is a total. Give their parts too.")
    return replace(
        given,
        series=tuple(given.series[index] for index in kept),
        calendars=tuple(given.calendars[index] for index in kept),
        lacking=tuple(given.lacking[index] for index in kept),
    )


def _check_given_totals(given: Dataset, bottom: Dataset, totals: Mapping[str, Cells]) -> None:
    parts = defaultdict(list)
    for level in {tuple(name for name, _ in cells) for cells in totals.values()}:
        for series, cells in zip(bottom.series, _cells(bottom, level), strict=True):
            parts[cells].append(series)
    for series in given.series:
        if series.id in totals and not agrees(series, parts[totals[series.id]]):
            raise InputError(
                f"By its keys {quote(series.id)} is a total, but it is not the sum of its parts. "
                "If parts are missing, add a series for the rest, or leave the total out with "
                f"{option('series')}. If it is no total, give it keys of its own."
            )
    if totals:
        note(
            f"Series {names(list(totals))}: the sum of other series, and forecast as that.",
            code="given-totals",
            series=list(totals),
        )


def _id_of(cells: Cells) -> str:
    return ", ".join(f"{name}={cell}" for name, cell in cells) or TOTAL


def _require_unique(ids: list[str]) -> None:
    if len(set(ids)) < len(ids):
        taken = next(name for name in ids if ids.count(name) > 1)
        raise InputError(f"An aggregate needs the id {quote(taken)}. Rename that series' key.")


def _counted_values(series: Series) -> Floats:
    """The values that a series adds to its totals: none while it alone is closed."""
    assert series._node
    positions = np.arange(len(series))
    is_closed = series._node.is_zero(series, positions, positions)
    return np.where(is_closed & ~series.observed, 0, series.values)


def _sum(name: str, parts: Sequence[Series], counted: Sequence[Floats]) -> Series:
    """The parts all end at the same time. Each covariate is the mean over those that have begun."""
    longest = max(parts, key=len)
    starts = np.array([len(longest) - len(part) for part in parts])
    sizes = [np.abs(values) for values in counted]
    filled = _added(
        [size * ~part.observed for size, part in zip(sizes, parts, strict=True)], starts
    )
    is_seen = _added([part.observed for part in parts], starts) > 0
    known_rows = len(longest) + min(len(part.known) - len(part) for part in parts)
    begun = np.searchsorted(np.sort(starts), np.arange(known_rows), "right")[:, None]
    known = [part.known[: known_rows - start] for part, start in zip(parts, starts, strict=True)]
    offset = max(part.offset - int(start) for part, start in zip(parts, starts, strict=True))
    plans = dict.fromkeys(column for part in parts for column in part._plans)
    return replace(
        longest,
        id=name,
        values=_added(counted, starts),
        observed=is_seen & (filled <= _MOST_FILLED * _added(sizes, starts)),
        known=_added(known, starts) / begun,
        past=_added([part.past for part in parts], starts) / begun[: len(longest)],
        static=np.mean([part.static for part in parts], axis=0),
        offset=offset,
        _plans={column: (offset, _summed_plan(column, parts, starts)) for column in plans},
        _node=Node(parts=len(parts)),
    )


def _summed_plan(column: str, parts: Sequence[Series], starts: Ints) -> Floats:
    """Blank where that of any part is, unless the part is closed or has ended."""
    spans = ((part, *part._plans[column]) for part in parts if column in part._plans)
    ahead = max(start + len(cells) - part.offset - len(part) for part, start, cells in spans)
    plans = []
    for part in parts:
        assert part._node
        positions = np.arange(len(part) + max(ahead, 0))
        cells = part.plan_at(column, positions)
        is_zero = np.isnan(cells) & part._node.is_zero(part, positions + 1, positions)
        plans.append(np.where(is_zero, 0, cells))
    return _added(plans, starts)


def _added(tables: Sequence[np.ndarray], starts: Ints) -> Floats:
    """The sum of tables that begin at these rows, and end together."""
    total = np.zeros(tables[int(starts.argmin())].shape)
    for table, start in zip(tables, starts.tolist(), strict=True):
        total[start:] += table
    return total
