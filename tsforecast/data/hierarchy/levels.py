"""The levels of a hierarchy, from the study's key `hierarchy` and the data's keys."""

from collections.abc import Sequence
from itertools import chain, product
from typing import TypeAlias

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote
from tsforecast.data.cells.keywords import fold
from tsforecast.data.dataset import Dataset
from tsforecast.data.schema import Key

Items: TypeAlias = Sequence[str | Sequence[str]]

_NESTED = "/"
UNIQUE_ID = "unique_id"


def key_names(hierarchy: Items) -> tuple[str, ...]:
    """The columns that a hierarchy names, in its order."""
    return tuple(name for item in hierarchy for name in _nested(item))


def keys_of(dataset: Dataset) -> tuple[Key, ...]:
    """Series that have no key columns, as in a wide table, have their id as their only key."""
    return dataset.keys or (Key(UNIQUE_ID, {series.id: series.id for series in dataset.series}),)


def levels_of(hierarchy: Items, dataset: Dataset) -> tuple[tuple[str, ...], ...]:
    """The keys that each level of aggregates keeps, from the grand total's none downwards."""
    if dataset.keys and len(dataset.schema.value) > 1:
        raise InputError(
            f"A hierarchy adds up one quantity, and the data has {names(dataset.schema.value)}. "
            f"Choose one with {option('value')}."
        )
    keys = keys_of(dataset)
    spelling = {fold(key.name): key.name for key in keys}
    for name in key_names(hierarchy):
        if fold(name) not in spelling:
            raise InputError(
                f"The hierarchy names {quote(name)}, which is not among the data's keys: "
                f"{names(list(spelling.values()))}."
            )
    chains = [[spelling[fold(name)] for name in _nested(item)] for item in hierarchy]
    depths = ([nested[:depth] for depth in range(len(nested) + 1)] for nested in chains[::-1])
    levels = sorted((tuple(chain(*parts[::-1])) for parts in product(*depths)), key=len)
    # Keys that tell all series apart are the bottom, which is no aggregate.
    finest = [key for key in keys if key.name in levels[-1]]
    ids = [*(series.id for series in dataset.series), *dataset.launches]
    groups = {tuple(key.cells.get(id) for key in finest) for id in ids}
    is_bottom = len(groups) == len(ids) and len(levels) > 1
    return tuple(levels[:-1] if is_bottom else levels)


def _nested(item: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in (item.split(_NESTED) if isinstance(item, str) else item)]
