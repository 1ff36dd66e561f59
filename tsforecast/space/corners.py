"""Points at the extremes of a search space, for checking a study before it is searched."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from tsforecast.plugin.ranges import Choice, Dimension, Point, Space


def extremes(dimension: Dimension) -> Sequence[Any]:
    """The high and low end of a range, or every option of a choice."""
    distribution = dimension.distribution
    if isinstance(distribution, Choice):
        return distribution.values
    return (distribution.from_unit(1), distribution.from_unit(0))


def _choices_for(dimension: Dimension, space: Space) -> Point:
    """The choices that make a dimension active."""
    by_name = {d.name: d for d in space.dimensions}
    choices = {}
    while dimension.condition is not None:
        choices[dimension.condition[0]] = dimension.condition[1]
        dimension = by_name[dimension.condition[0]]
    return choices


def corners(space: Space) -> Iterator[Point]:
    """Points in which every extreme of every dimension occurs at least once."""
    values = {d.name: extremes(d)[0] for d in space.dimensions}
    yield space.active(values)
    for dimension in space.dimensions:
        for value in extremes(dimension)[1:]:
            yield space.active(values | _choices_for(dimension, space) | {dimension.name: value})


def highest_corner(space: Space, measure: Callable[[Point], int]) -> Point:
    """A combination of extremes with a high `measure`, maximised one dimension at a time.

    Dimensions go in reverse, so that a choice compares its options each at its own highest.
    """
    values = {d.name: extremes(d)[0] for d in space.dimensions}
    for dimension in reversed(space.dimensions):
        context = values | _choices_for(dimension, space)
        options = extremes(dimension)
        heights = [measure(space.active(context | {dimension.name: value})) for value in options]
        values[dimension.name] = options[heights.index(max(heights))]
    return space.active(values)
