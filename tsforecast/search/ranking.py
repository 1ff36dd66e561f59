"""How the trials of one search rank: which are chosen, and which of them lead a race."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from tsforecast.plugin.ranges import Point
from tsforecast.search.racing import TOLERATED_EXCESS, WORTHWHILE_GAIN, Leader
from tsforecast.search.store import Trial


@dataclass(frozen=True)
class Ranker:
    loss_of_score: Callable[[float], float]
    top: int
    """How many of the best trials are chosen: in all, or with `family_of` of each family."""
    family_of: Callable[[Point], object] | None
    races: bool

    def loss(self, trial: Trial) -> float:
        """A trial that a race dropped counts with its estimate, and a failed one as infinite."""
        outcome = trial.outcome
        score = outcome.early_score if self.races and outcome.state == "pruned" else outcome.score
        return math.inf if score is None else self.loss_of_score(score)

    def ranked(self, trials: Iterable[Trial]) -> list[Trial]:
        """The complete trials, best first."""
        complete = (trial for trial in trials if trial.outcome.score is not None)
        return sorted(complete, key=lambda trial: (self.loss(trial), trial.number))

    def chosen(self, ranking: Sequence[Trial]) -> list[Trial]:
        """The `top` best of a ranking, in all or of each family."""
        counts: Counter[object] = Counter()
        chosen = []
        for trial in ranking:
            family = self._family(trial.point)
            counts[family] += 1
            if counts[family] <= self.top:
                chosen.append(trial)
        return chosen

    def leaders(self, point: Point, trials: Iterable[Trial]) -> tuple[Leader, ...]:
        """The trial that the point must displace to be chosen, and the best of any family."""
        chosen = self.chosen(self.ranked(trials))
        rivals = [trial for trial in chosen if self._family(trial.point) == self._family(point)]
        margins = [(trial, -WORTHWHILE_GAIN) for trial in rivals[self.top - 1 :]]
        if self.family_of and chosen:
            margins.append((chosen[0], TOLERATED_EXCESS))
        return tuple(Leader(self.loss(t), t.outcome.unit_losses, margin) for t, margin in margins)

    def forget_validations(self, trials: dict[int, Trial]) -> None:
        """Free the validation forecasts of the trials that can no longer be chosen."""
        if self.family_of:
            kept = {trial.number for trial in self.chosen(self.ranked(trials.values()))}
            for number, trial in trials.items():
                if trial.outcome.validation and number not in kept:
                    trials[number] = replace(trial, outcome=replace(trial.outcome, validation=None))

    def _family(self, point: Point) -> object:
        return self.family_of(point) if self.family_of else None
