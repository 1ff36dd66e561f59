"""How much each hyperparameter matters to the score, within each branch of the search space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.plugin.ranges import Choice, Dimension, Point, Space
from tsforecast.search.store import Trial

FEWEST_TRIALS = 10
WHOLE_SEARCH = "all trials"
_CAPPED_SHARE = 0.1  # of the worst losses: one diverged fit would be all of the variance
_TREES = 16  # of the forest; Optuna's 64 take four times as long
_DEPTH = 8  # of a tree, which bounds the time that thousands of trials take


@dataclass(frozen=True)
class BranchImportance:
    label: str
    """`WHOLE_SEARCH`, or the option that makes the branch, such as "model = svr"."""
    trials: int
    shares: dict[str, float]
    """By hyperparameter, the largest first. They add up to 1."""


@dataclass(frozen=True)
class ImportanceTask:
    """Computes the importances of one search, here or on a worker."""

    space: Space
    scored: list[tuple[Point, float]]
    """Each trial's point and loss."""

    @classmethod
    def of(cls, space: Space, trials: Sequence[Trial], higher_is_better: bool) -> Self:
        """A trial that was stopped early counts by its score so far: it shows high losses."""
        sign = -1 if higher_is_better else 1
        scored = []
        for trial in trials:
            outcome = trial.outcome
            score = outcome.early_score if outcome.score is None else outcome.score
            if score is not None and np.isfinite(score):
                scored.append((trial.point, sign * score))
        return cls(space, scored)

    def __call__(self, problem: object = None) -> list[BranchImportance]:
        return _importances(self.space, self.scored)


def _importances(space: Space, known: list[tuple[Point, float]]) -> list[BranchImportance]:
    """The whole search, then each option that has hyperparameters of its own, the best first.

    Each covers the hyperparameters that all of its trials have. One with too few trials, or with
    nothing that varies, is left out.
    """
    conditions = dict.fromkeys(d.condition for d in space.dimensions if d.condition)
    branches = {WHOLE_SEARCH: known} | {
        f"{name} = {label}": [(p, loss) for p, loss in known if name in p and p[name] == label]
        for name, label in conditions
    }
    large = {label: pairs for label, pairs in branches.items() if len(pairs) >= FEWEST_TRIALS}
    found = []
    for label in sorted(large, key=lambda label: min(loss for _, loss in large[label])):
        points, losses = zip(*large[label], strict=True)
        shares = _shares(space, points, np.array(losses))
        if shares:
            found.append(BranchImportance(label, len(points), shares))
    # A lone hyperparameter has 100% however little it matters, which misleads beside other tables.
    return [each for each in found if len(each.shares) > 1] or found[:1]


def _shares(space: Space, points: Sequence[Point], losses: Floats) -> dict[str, float]:
    varied = [
        dimension
        for dimension in space.dimensions
        if all(dimension.name in point for point in points)
        and len({point[dimension.name] for point in points}) > 1
    ]
    cap = np.quantile(losses, 1 - _CAPPED_SHARE, method="lower")
    losses = np.minimum(losses, cap) if cap > losses.min() else losses
    if not varied or np.ptp(losses) == 0:
        return {}
    losses = (losses - losses.min()) / np.ptp(losses)
    if len(varied) == 1:
        return {varied[0].name: 1.0}
    effects = _main_effects({each.name: _units(each, points, losses) for each in varied}, losses)
    total = sum(effects.values())
    return {name: float(effect / total) for name, effect in effects.items()} if total else {}


def _main_effects(units: dict[str, Floats], losses: Floats) -> dict[str, float]:
    """By Optuna's fANOVA, the largest first.

    Its default, PED-ANOVA, reads where the best trials lie. So it takes a hyperparameter that a
    local search left alone for an important one.
    """
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)  # it announces each new study
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler())
    optuna.logging.set_verbosity(verbosity)
    ranges: dict[str, Any] = dict.fromkeys(units, optuna.distributions.FloatDistribution(0, 1))
    for row, loss in enumerate(losses.tolist()):
        point = {name: float(column[row]) for name, column in units.items()}
        study.add_trial(optuna.trial.create_trial(params=point, distributions=ranges, value=loss))
    fanova = optuna.importance.FanovaImportanceEvaluator(n_trees=_TREES, max_depth=_DEPTH, seed=0)
    return fanova.evaluate(study)


def _units(dimension: Dimension, points: Sequence[Point], losses: Floats) -> Floats:
    """The values' positions in the unit interval. Options are put in order of their mean loss."""
    values = [point[dimension.name] for point in points]
    distribution = dimension.distribution
    if isinstance(distribution, Choice):
        means = {v: losses[[value == v for value in values]].mean() for v in dict.fromkeys(values)}
        distribution = Choice(sorted(means, key=means.__getitem__))
    return np.array([distribution.to_unit(value) for value in values])
