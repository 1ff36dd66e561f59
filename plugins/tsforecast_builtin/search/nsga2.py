"""NSGA-II's ranking of a population that has several losses, by DEAP's operators."""

from collections.abc import Sequence
from types import SimpleNamespace


def survivors(losses: Sequence[Sequence[float]], wanted: int) -> dict[int, tuple[float, float]]:
    """Select by non-dominated front, and within the last front by crowding distance.

    Args:
        losses: Each candidate's losses.
        wanted: The most candidates to keep.

    Returns:
        Each survivor's fitness, by its index. A higher one is on a better front, or on a less
        crowded part of the same front.
    """
    from deap.base import Fitness
    from deap.tools import selNSGA2, sortNondominated

    minimised = type("Minimised", (Fitness,), {"weights": (-1.0,) * len(losses[0])})
    candidates = [SimpleNamespace(index=i, fitness=minimised(own)) for i, own in enumerate(losses)]
    kept = selNSGA2(candidates, wanted)
    return {
        member.index: (-rank, member.fitness.crowding_dist)
        for rank, front in enumerate(sortNondominated(kept, len(kept)))
        for member in front
    }
