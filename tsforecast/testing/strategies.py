"""The checks for search strategies."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast.plugin.ranges import Choice, Dimension, Float, Int, Log, Point, Space
from tsforecast.plugin.strategy import Search, Strategy
from tsforecast.testing import common
from tsforecast.testing.common import BrokenError, require

_BATCH = 4  # points that are asked for at once
_BATCHES = 10  # enough to get a strategy past its first, random points
_FAILING_LAGS = 7  # with several objectives, a trial with this many lags fails
_SPACE = Space(
    (
        Dimension("lags", Int(1, 16)),
        Dimension("model", Choice(["a", "b"])),
        Dimension("a.C", Log(1e-2, 1e4), ("model", "a")),
        Dimension("a.epsilon", Log(1e-4, 0.1, bits=2), ("model", "a")),
        Dimension("b.shift", Float(-1, 1), ("model", "b")),
    )
)


def _loss(point: Point) -> float:
    return float(abs(point["lags"] - 5) + abs(math.log(point.get("a.C", 2))) + 1)


def _asked(search: Search) -> list[Point]:
    asked = search.ask(_BATCH)
    require(len(asked) <= _BATCH, f"Asked for {_BATCH} points, it gave {len(asked)}.")
    try:
        return [_SPACE.checked(point) for point in asked]
    except InputError as error:
        raise BrokenError(f"A point lies outside the space: {error}") from None


def _proposals(
    strategy: Strategy,
    loss: Callable[[Point], float] = _loss,
    starts: Sequence[Point] = (),
    batches: int = _BATCHES,
) -> list[Point]:
    search = strategy.start(_SPACE, 7)
    proposed = []
    for point in starts:
        search.tell(point, loss(point))
    for _ in range(batches):
        points = _asked(search)
        for point in points:
            search.tell(point, loss(point))
        proposed += points
        if not points:
            break
    return proposed


def within_space(strategy: Strategy) -> None:
    require(_proposals(strategy), "It proposes nothing.")


def repeatable(strategy: Strategy) -> None:
    first, second = common.twice(lambda: _proposals(strategy))
    require(first == second, "Two searches with the same seed propose different points.")


def resumable(strategy: Strategy) -> None:
    """A resumed study replays its calls on a new search, perhaps beside other searches."""
    interrupted = _proposals(strategy, batches=3)
    _proposals(strategy, lambda point: -_loss(point), batches=2)
    resumed = _proposals(strategy)[: len(interrupted)]
    require(
        resumed == interrupted,
        "Replaying a search proposes different points. Keep all state in the Search object.",
    )


def takes_any_loss(strategy: Strategy) -> None:
    """A loss may be infinite (a failed trial), zero, or negative (a metric that is maximised)."""
    losses: list[Callable[[Point], float]] = [
        lambda point: math.inf,
        lambda point: 0.0,
        lambda point: math.inf if point["lags"] % 2 else _loss(point) - 8,
    ]
    for loss in losses:
        require(_proposals(strategy, loss), "It proposes nothing.")


def takes_starts(strategy: Strategy) -> None:
    starts = [_SPACE.sample(np.random.default_rng(seed)) for seed in range(3)]
    require(
        _proposals(strategy, starts=starts),
        "It proposes nothing after being told the points of search.start.",
    )


def several_objectives(strategy: Strategy) -> None:
    """If it takes several losses, it does so repeatably, with start points and failed trials."""

    def tell(search: Search, point: Point) -> None:
        failed = point["lags"] == _FAILING_LAGS
        search.tell_losses(point, (math.inf,) * 2 if failed else (_loss(point), -point["lags"]))

    def proposals() -> list[Point]:
        try:
            search = strategy.start_multiobjective(_SPACE, 7, 2)
        except InputError:  # it may refuse settings that suit only one objective
            return []
        if search is None:
            return []
        proposed: list[Point] = []
        tell(search, _SPACE.sample(np.random.default_rng(0)))
        for _ in range(_BATCHES):
            points = _asked(search)
            for point in points:
                tell(search, point)
            proposed += points
        require(proposed, "With several objectives, it proposes nothing.")
        return proposed

    first, second = common.twice(proposals)
    require(first == second, "With several objectives, the same seed gives different points.")


CHECKS = (within_space, repeatable, resumable, takes_any_loss, takes_starts, several_objectives)
