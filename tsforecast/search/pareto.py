"""The Pareto front of a search, and the trial that the study picks."""

from collections.abc import Callable, Mapping, Sequence
from operator import le, mul

from tsforecast._base.errors import InputError
from tsforecast.config.keys import Pick
from tsforecast.config.objectives import Objective
from tsforecast.search.store import Trial


def covers(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether the first losses are at least as good as the second in every objective."""
    return all(map(le, first, second))


def pareto_front(trials: Sequence[Trial], directions: Mapping[str, str]) -> list[int]:
    """The indexes of the complete trials that no other dominates, by the first objective.

    Trials that tie in every objective are all kept.
    """
    signs = [-1 if direction == "maximize" else 1 for direction in directions.values()]
    losses = {
        index: tuple(map(mul, signs, trial.outcome.objectives))
        for index, trial in enumerate(trials)
        if trial.outcome.objectives
    }
    front: list[int] = []
    for index in sorted(losses, key=losses.__getitem__):  # so only an earlier one can dominate
        rivals = (losses[other] for other in front if losses[other] != losses[index])
        if not any(covers(rival, losses[index]) for rival in rivals):
            front.append(index)
    return front


def ranked_by_pick(
    complete: Sequence[Trial], objectives: Sequence[Objective], pick: Pick, series_id: str
) -> list[Trial]:
    """The trials that `pick` allows, the one that it picks first.

    The other objectives break ties, so that a dominated trial is not picked over its better.

    Raises:
        InputError: If it allows none.
    """
    if pick.trial is not None:
        return _named_first(complete, pick.trial)
    if not objectives:
        return list(complete)
    indexes = {objective.name: index for index, objective in enumerate(objectives)}
    allowed = list(complete)
    limits: list[tuple[str, Callable[..., float], dict[str, float]]]
    limits = [("max", min, pick.max), ("min", max, pick.min)]
    for key, nearest_of, by_name in limits:
        for name, limit in by_name.items():
            values = [trial.outcome.objectives[indexes[name]] for trial in allowed]
            within = [t for t, v in zip(allowed, values, strict=True) if nearest_of(v, limit) == v]
            if not within:
                which = f" of series {series_id}" if series_id else ""
                others = " within the other limits" if len(allowed) < len(complete) else ""
                raise InputError(
                    f"No trial{which}{others} meets pick.{key}.{name}: {limit:g}. The nearest has "
                    f"{nearest_of(values):.6g}. Ease the limit or raise search.trials, and run "
                    "again with the same folder: its trials are kept."
                )
            allowed = within
    order = sorted(indexes.values(), key=lambda index: objectives[index].name != pick.by)
    return sorted(
        allowed,
        key=lambda t: ([objectives[i].loss(t.outcome.objectives[i]) for i in order], t.number),
    )


def _named_first(complete: Sequence[Trial], number: int) -> list[Trial]:
    if all(trial.number != number for trial in complete):
        raise InputError(
            f"pick.trial is {number}, but the search has no complete trial of that number. Name "
            "one that has a score in trials.csv, and run again with the same folder: its trials "
            "are kept."
        )
    return sorted(complete, key=lambda trial: trial.number != number)
