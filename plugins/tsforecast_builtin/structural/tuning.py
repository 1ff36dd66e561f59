"""Chooses the warp for the series of a study, and tunes their kernel by the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from tsforecast.plugin import Floats, Ints, Series
from tsforecast_builtin.solvers.evidence import cholesky, evidence_loss, minimise
from tsforecast_builtin.structural.design import Design
from tsforecast_builtin.structural.kernel import Pairs, TimeKernel
from tsforecast_builtin.structural.rows import chosen_rows
from tsforecast_builtin.structural.scaling import CovariateScaling, Shape, Warp

_MOST_SERIES = 200
# Series with different inputs need a factorisation each. These limit how many are tuned on, and
# their total size in matrices of `max_rows` rows.
_MOST_GROUPS, _MOST_MATRICES = 20, 3
# The series of a study move together, so many count as only this many against the prior.
_INDEPENDENT_SERIES = 5
# The prior's standard deviations, in logarithms. A trend may be absent or nearly everything.
_AMPLITUDE_SPREAD, _RATE_SPREAD, _TREND_SPREAD = 0.8, 0.7, 2.0

_Group = tuple[Pairs, list[Floats]]  # inputs, and the values of the series that have them


@dataclass(frozen=True)
class Tuned:
    """What the series of a study share.

    Args:
        design: The parts and features.
        kernel: The kernel.
        shape: The shape of each series' warp.
        same_inputs: Whether most series have another's inputs, and can share its factorisation.
    """

    design: Design
    kernel: TimeKernel
    shape: Shape
    same_inputs: bool


def training_rows(series: Series, design: Design, max_rows: int) -> Ints:
    """The rows of a fit. If a window holds only filled gaps, their last stands in."""
    rows = chosen_rows(series, len(series), design, max_rows)
    return rows if len(rows) else np.array([len(series) - 1])


def tune(pool: Sequence[Series], horizon: int, max_rows: int, steps: int, calendar: bool) -> Tuned:
    """Tune on a sample of some series. The last arguments are the parameters of `structural`."""
    longest = max(pool, key=len)
    design = replace(Design.of(longest, calendar), horizon=horizon)
    design = replace(design, span=len(longest) - int(training_rows(longest, design, max_rows)[0]))
    kernel = design.kernel()
    groups, same_inputs = _groups(pool, design, max_rows)
    if not groups:
        return Tuned(design, kernel, "linear", same_inputs)
    shape = _best_shape(kernel, groups)
    samples = [(pairs, _warped(columns, shape)) for pairs, columns in groups]
    weight = min(_INDEPENDENT_SERIES / sum(len(columns) for _, columns in groups), 1)

    def loss(log_parameters: Floats) -> tuple[float, Floats]:
        value, gradient = kernel_loss(kernel.at(log_parameters), samples)
        return weight * value, weight * gradient

    best = minimise(loss, kernel.log_parameters, _prior_spreads(kernel), steps)
    return Tuned(design, kernel.at(best), shape, same_inputs)


def kernel_loss(
    kernel: TimeKernel, samples: Sequence[tuple[Pairs, Floats]]
) -> tuple[float, Floats]:
    """Minus the log evidence of some inputs and targets, and its gradient by `log_parameters`."""
    total, gradient = 0.0, np.zeros(len(kernel.log_parameters))
    for pairs, targets in samples:
        kept: dict[int, list[Floats]] = {}
        value, slopes = evidence_loss(kernel.covariance(pairs, kept), targets)
        total += value
        gradient += kernel.gradient(pairs, slopes, kept)
    return total, gradient


def _groups(pool: Sequence[Series], design: Design, max_rows: int) -> tuple[list[_Group], bool]:
    """The groups of series to tune on, and whether most series share their inputs."""
    sample = np.random.default_rng(0).permutation(len(pool))[:_MOST_SERIES]
    inputs, values = {}, dict[bytes, list[Floats]]()
    for series in (pool[index] for index in sample):
        rows = training_rows(series, design, max_rows)
        if np.ptp(series.values[rows]):
            scaling = CovariateScaling.learn(series.known[rows], design.columns)
            own = design.inputs(series, rows, scaling, len(series))
            key = own.positions.tobytes() + own.dates.tobytes() + own.features.tobytes()
            inputs[key] = own
            values.setdefault(key, []).append(series.values[rows])
    groups, cells = list[_Group](), 0
    for key in sorted(values, key=lambda key: -np.size(values[key]))[:_MOST_GROUPS]:
        cells += len(inputs[key].positions) ** 2
        if cells > _MOST_MATRICES * max_rows**2:
            break
        groups.append((Pairs(inputs[key]), values[key]))
    return groups, len(values) <= max(len(sample) // 2, 1)


def _warped(columns: Sequence[Floats], shape: Shape) -> Floats:
    return np.column_stack([Warp.learn(values, shape).forward(values) for values in columns])


def _best_shape(kernel: TimeKernel, groups: Sequence[_Group]) -> Shape:
    """The warp with which the kernel has the least absolute error one step ahead.

    The evidence would favour a warp that hides a peak, though the peak is then forecast badly.
    """
    from scipy.linalg import solve_triangular

    losses: dict[Shape, float] = dict.fromkeys(get_args(Shape), 0.0)
    for pairs, columns in groups:
        factor = cholesky(kernel.covariance(pairs))
        later = slice(len(factor) // 3, None)  # the first forecasts have too little to go on
        for shape in losses:
            targets = _warped(columns, shape)
            errors = factor.diagonal()[:, None] * solve_triangular(factor, targets, lower=True)
            for values, predicted in zip(columns, (targets - errors).T, strict=True):
                missed = np.abs(Warp.learn(values, shape).backward(predicted) - values)
                losses[shape] += missed[later].sum() / values.std()
    return min(losses, key=losses.__getitem__)


def _prior_spreads(kernel: TimeKernel) -> Floats:
    spreads = [_AMPLITUDE_SPREAD]
    for part in kernel.parts:
        spreads.append(_TREND_SPREAD if part.name == "trend" and part.linear else _AMPLITUDE_SPREAD)
        spreads += [_RATE_SPREAD] * len(part.factors)
    return np.array(spreads)
