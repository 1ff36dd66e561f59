"""A search over a choice of model families, which spends its trials on those that lead."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tsforecast.plugin import Choice, InputError, Point, Search, Space, Strategy, param
from tsforecast_builtin.search.rounds import key_of

_TEMPERATURE = 0.03  # a family that is this much worse than the best gets 1/e as many trials
_MAX_RELATIVE_GAP = 0.15  # a family whose loss is this much above the best gets no more trials
_FIRST_STEP = 0.3  # the standard deviation of a step, as a share of a range's width
_STEP_DECAY = 0.9  # multiplies the step after each trial of the family
_MIN_STEP_SHARE = 0.2  # of the first step, so that the search never stands still
_SWITCH_CHANCE = 0.3  # of drawing a choice anew
_DRAWS_FOR_A_NEW_POINT = 30  # after these, a family is taken to have no untried point


class _PortfolioSearch(Search):
    def __init__(self, settings: "Portfolio", space: Space, seed: int) -> None:
        self._space = space
        self._rng = np.random.default_rng(seed)
        first = space.dimensions[0]
        has_families = isinstance(first.distribution, Choice) and all(
            each.condition for each in space.dimensions[1:]
        )
        self._choice = first.name if has_families else None
        labels = list(first.distribution.values or ()) if has_families else [None]
        unknown = [name for name in settings.costs if name not in labels]
        # A study's strategy also searches its baselines, which have none of these families.
        applies = len(unknown) < len(settings.costs) or not settings.costs
        if unknown and applies:
            raise InputError(f"costs names {unknown[0]}, which is not among the options {labels}.")
        self._costs = {label: settings.costs.get(str(label), 1.0) for label in labels}
        self._work_left = settings.work if applies and settings.work is not None else math.inf
        self._best: dict[Any, tuple[float, Point]] = {}
        self._counts = dict.fromkeys(labels, 0)
        self._exhausted: set[Any] = set()
        self._seen: set[object] = set()

    def ask(self, count: int) -> list[Point]:
        untried = [label for label, trials in self._counts.items() if not trials]
        if untried:
            return [self._mark_tried(self._centre(label)) for label in untried[:count]]
        points: list[Point] = []
        while len(points) < count:
            point = self._refinement()
            if point is None:
                break
            points.append(point)
        return points

    def tell(self, point: Point, loss: float) -> None:
        if key_of(point) not in self._seen:
            self._mark_tried(point)
        family = self._family(point)
        if loss < self._best.get(family, (math.inf,))[0]:
            self._best[family] = loss, point

    def _family(self, point: Point) -> Any:
        return point[self._choice] if self._choice else None

    def _mark_tried(self, point: Point) -> Point:
        self._seen.add(key_of(point))
        self._counts[self._family(point)] += 1
        return point

    def _centre(self, family: Any) -> Point:
        """A family's first point: the middle of each range, and the first option of each choice."""
        values = {
            dimension.name: dimension.distribution.from_unit(
                0 if isinstance(dimension.distribution, Choice) else 0.5
            )
            for dimension in self._space.dimensions
        }
        return self._space.active(values | ({self._choice: family} if self._choice else {}))

    def _refinement(self) -> Point | None:
        """A new point near the best of a leading family, or None if no such family has one."""
        while True:
            chances = self._chances()
            if not chances.any():
                return None
            family = list(self._costs)[self._rng.choice(len(chances), p=chances / chances.sum())]
            for _ in range(_DRAWS_FOR_A_NEW_POINT):
                point = self._neighbour(family)
                if key_of(point) not in self._seen:
                    self._work_left -= self._costs[family]
                    return self._mark_tried(point)
            self._exhausted.add(family)

    def _chances(self) -> np.ndarray:
        """Each family gets a share of the work that falls with its distance from the best."""
        best = min((loss for loss, _ in self._best.values()), default=math.inf)
        chances = np.zeros(len(self._costs))
        for index, (family, cost) in enumerate(self._costs.items()):
            loss = self._best.get(family, (math.inf,))[0]
            # While every trial has failed, all families are worth another try.
            behind = 0.0 if loss == best else (loss - best) / max(abs(best), 1e-300)
            if (
                behind < _MAX_RELATIVE_GAP
                and cost <= self._work_left
                and family not in self._exhausted
            ):
                chances[index] = math.exp(-behind / _TEMPERATURE) / cost
        return chances

    def _neighbour(self, family: Any) -> Point:
        if family not in self._best:
            return self._with_family(self._rng.random(len(self._space.dimensions)), family)
        best = self._best[family][1]
        step = _FIRST_STEP * max(_STEP_DECAY ** (self._counts[family] - 1), _MIN_STEP_SHARE)
        units = self._rng.random(len(self._space.dimensions))
        for index, dimension in enumerate(self._space.dimensions):
            if dimension.name not in best:
                continue
            unit = dimension.distribution.to_unit(best[dimension.name])
            if not isinstance(dimension.distribution, Choice):
                units[index] = np.clip(self._rng.normal(unit, step), 0, 1)
            elif self._rng.random() > _SWITCH_CHANCE:
                units[index] = unit
        return self._with_family(units, family)

    def _with_family(self, units: np.ndarray, family: Any) -> Point:
        if self._choice:
            units[0] = self._space.dimensions[0].distribution.to_unit(family)
        return self._space.from_units(units)


class Portfolio(Strategy):
    """Tries each model of a choice once, then refines those that lead.

    A model starts at the middle of its ranges, with the first option of each choice. Later trials
    are random steps from its best point. A model over 15% behind the best gets no more.
    """

    name = "portfolio"

    costs: dict[str, Annotated[float, Field(gt=0)]] = param(
        {}, "The cost of one trial, by the model's label. Default: 1. Cheap models get more trials."
    )
    work: float | None = param(
        None, "The most that the trials after each model's first may cost in all.", ge=0
    )

    def start(self, space: Space, seed: int) -> Search:
        return _PortfolioSearch(self, space, seed)
