"""Stepwise regression whose candidates are the sums of runs of adjacent columns.

The errors are a random walk plus noise, so that a drifting level is not taken for an effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Ints

Run = tuple[int, int, int]  # a block, and the first column and the one after the last

_MEMORIES = (1.0, 0.95, 0.85, 0.7, 0.4, 0.0)  # of the level: 1 is a constant, 0 a random walk
_MOST_RUNS = 10  # bounds the time of a fit
_RECURRING = 9.0  # the squared t statistic that a run must keep without its best occasion
_ROUNDING = 1e-10  # of a sum of squares; less than this is left of a column that others explain


@dataclass(frozen=True)
class Whitener:
    """Takes the level, and columns such as the seasons, out of a series and its regressors."""

    memory: float
    basis: Floats

    @classmethod
    def of(cls, memory: float, background: Floats) -> "Whitener":
        from scipy.linalg import orth

        return cls(memory, orth(_surprises(background, memory), 1e-9))

    def __call__(self, columns: Floats) -> Floats:
        surprises = _surprises(columns, self.memory)
        return surprises - self.basis @ (self.basis.T @ surprises)


def _surprises(columns: Floats, memory: float) -> Floats:
    """The one-step errors of exponential smoothing."""
    from scipy.linalg.lapack import dtbtrs  # scipy.signal would take most of a second to import

    bands = np.full((2, len(columns)), -memory)
    changes = np.diff(columns, axis=0, prepend=0)
    return np.asarray(dtbtrs(bands, changes, uplo="L", diag="U")[0]).reshape(columns.shape)


def best_memory(targets: Sequence[Floats], regressors: Sequence[Floats]) -> tuple[float, float]:
    """The memory that suits some series, and minus twice its log likelihood."""
    losses = dict.fromkeys(_MEMORIES, 0.0)
    for memory in _MEMORIES:
        for y, X in zip(targets, regressors, strict=True):
            errors = Whitener.of(memory, X)(y)
            losses[memory] += len(y) * np.log(np.mean(errors**2) + _ROUNDING * y.var())
    return min(losses.items(), key=lambda item: item[1])


class Regression:
    """One series' candidates.

    Args:
        whitener: For its rows.
        y: Its values.
        blocks: Its regressors, each shaped (rows, columns).
        occasions: For each block, the rows at which its occasions start.
    """

    def __init__(
        self, whitener: Whitener, y: Floats, blocks: Sequence[Floats], occasions: Sequence[Ints]
    ) -> None:
        self._y = whitener(y)
        self._floor = _ROUNDING * len(y) * y.var()
        self._freedom = len(y) - whitener.basis.shape[1]
        self._occasions = occasions
        # A run is the difference of two cumulative sums.
        self._sums = [whitener(np.pad(each, ((0, 0), (1, 0))).cumsum(axis=1)) for each in blocks]
        self._squares = [_squared_distances(each) for each in self._sums]
        self._least = [_ROUNDING * np.square(each).sum() for each in blocks]

    def given(self, runs: Sequence[Run]) -> None:
        """Fit these runs, so that `gains` and `recurrence` tell what another would add."""
        from scipy.linalg import orth

        X = np.zeros((len(self._y), len(runs) + 1))
        for index, (block, start, stop) in enumerate(runs):
            X[:, index] = self._sums[block][:, stop] - self._sums[block][:, start]
        self._basis = orth(X, 1e-9)
        self._errors = self._y - self._basis @ (self._basis.T @ self._y)

    def gains(self, block: int) -> Floats:
        """Twice the log likelihood that each run would add, by its start and its stop."""
        total = self._errors @ self._errors + self._floor
        explained = _differences(self._errors @ self._sums[block]) ** 2 / self._unexplained(block)
        freedom = max(self._freedom - self._basis.shape[1] - 1, 0)
        return np.asarray(freedom * np.log(total / np.maximum(total - explained, self._floor)))

    def recurrence(self, block: int) -> Floats:
        """About the gains that are left without the occasion that speaks most for each run."""
        products = np.add.reduceat(
            self._errors[:, None] * self._sums[block], self._occasions[block]
        )
        by_occasion = _differences(products)
        total = by_occasion.sum(axis=0)
        largest = (by_occasion * np.sign(total)).max(axis=0)
        share = np.maximum(1 - largest / np.maximum(np.abs(total), 1e-300), 0)
        return np.asarray(share**2 * self.gains(block))

    def _unexplained(self, block: int) -> Floats:
        squares = self._squares[block] - _squared_distances(self._basis.T @ self._sums[block])
        return np.where(squares > self._least[block], squares, np.inf)


def _differences(sums: Floats) -> Floats:
    return np.asarray(sums[..., None, :] - sums[..., :, None])


def _squared_distances(columns: Floats) -> Floats:
    gram = columns.T @ columns
    return np.asarray(gram.diagonal() + gram.diagonal()[:, None] - 2 * gram)


def select(regressions: Sequence[Regression], penalties: Sequence[float]) -> list[Run]:
    """The runs that some series share. A block's penalty is the gain that its runs must exceed."""
    runs: list[Run] = []
    while len(runs) < _MOST_RUNS and (found := _best_run(regressions, penalties, runs)):
        runs += found
    # An early run is often a compromise between later ones, so each is chosen again beside them.
    for _ in range(len(runs) if len(runs) > 1 else 0):
        runs = runs[1:] + _best_run(regressions, penalties, runs[1:])
    return runs


def _best_run(
    regressions: Sequence[Regression], penalties: Sequence[float], runs: Sequence[Run]
) -> list[Run]:
    """The run that would add most, if any is worth its penalty."""
    for each in regressions:
        each.given(runs)
    # Series share their shocks, so they count for less than their number.
    weight = len(regressions) ** -0.5
    best: list[Run] = []
    most = 0.0
    for block, penalty in enumerate(penalties):
        gains = weight * sum(each.gains(block) - 1 for each in regressions) - penalty
        if np.max(gains) <= most:
            continue
        recurs = weight * sum(each.recurrence(block) for each in regressions) > _RECURRING
        gains = np.triu(gains * recurs)
        if gains.max() > most:
            most = gains.max()
            start, stop = divmod(int(gains.argmax()), len(gains))
            best = [(block, start, stop)]
    return best
