"""How much each hyperparameter matters to the score, within each branch of the search space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.plugin.ranges import Choice, Dimension, Point, Space
from tsforecast.results.fanova import main_effects
from tsforecast.search.store import Trial

FEWEST_TRIALS = 10
WHOLE_SEARCH = "all trials"
_CAPPED_SHARE = 0.1  # of the worst losses: one diverged fit would be all of the variance


@dataclass(frozen=True)
class BranchImportance:
    label: str
    """`WHOLE_SEARCH`, or the option that makes the branch, such as "model = svr"."""
    trials: int
    shares: dict[str, float]
    """By hyperparameter, the largest first. They add up to 1."""


def importances(
    space: Space, trials: Sequence[Trial], higher_is_better: bool
) -> list[BranchImportance]:
    """The whole search, then each option that has hyperparameters of its own, the best first.

    Each covers the hyperparameters that all of its trials have. One with too few trials, or with
    nothing that varies, is left out.
    """
    sign = -1 if higher_is_better else 1
    # A trial that was stopped early counts by its score so far: it shows where the losses are high.
    known = [
        (trial.point, sign * score)
        for trial in trials
        for score in [
            trial.outcome.early_score if trial.outcome.score is None else trial.outcome.score
        ]
        if score is not None and np.isfinite(score)
    ]
    conditions = dict.fromkeys(d.condition for d in space.dimensions if d.condition)
    branches = {WHOLE_SEARCH: known} | {
        f"{name} = {label}": [(p, loss) for p, loss in known if name in p and p[name] == label]
        for name, label in conditions
    }
    large = {label: own for label, own in branches.items() if len(own) >= FEWEST_TRIALS}
    found = []
    for label in sorted(large, key=lambda label: min(loss for _, loss in large[label])):
        points, losses = zip(*large[label], strict=True)
        if shares := _shares(space, points, np.array(losses)):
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
    effects = main_effects(np.column_stack([_units(d, points, losses) for d in varied]), losses)
    if not effects.any():
        return {}
    return {varied[i].name: float(effects[i] / effects.sum()) for i in np.argsort(-effects)}


def _units(dimension: Dimension, points: Sequence[Point], losses: Floats) -> Floats:
    """The values' positions in the unit interval. Options are put in order of their mean loss."""
    values, distribution = [point[dimension.name] for point in points], dimension.distribution
    if isinstance(distribution, Choice):
        means = {v: losses[[value == v for value in values]].mean() for v in dict.fromkeys(values)}
        distribution = Choice(sorted(means, key=means.__getitem__))
    return np.array([distribution.to_unit(value) for value in values])
