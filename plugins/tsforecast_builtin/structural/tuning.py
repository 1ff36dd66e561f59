"""Chooses the rows and the warp for the series of a study, and tunes their kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import get_args

import numpy as np

from tsforecast.plugin import Bools, Floats, Ints, Series
from tsforecast_builtin.solvers.evidence import cholesky, evidence_loss, minimise
from tsforecast_builtin.structural.design import Design
from tsforecast_builtin.structural.kernel import Pairs, TimeKernel
from tsforecast_builtin.structural.scaling import CovariateScaling, Shape, Warp

_EARLIER_YEAR_SHARE = 0.15  # of `max_rows`, for the same time in each of two earlier years
_THINNED_SHARE = 0.3  # of `max_rows`, for every few values of the time before the latest rows
_SHORTEST_STRIDE = 5  # steps between thinned rows, if the history is long enough
_THINNED_SEASONS = 8  # cycles of the longest season that the thinned rows should cover
_SHORTEST_CLOSURE = 3  # zeros in a row; fewer are ordinary values

_MOST_SERIES = 200  # that are sampled for the tuning, which bounds its time
_MOST_GROUPS = 20  # of series with the same inputs; each group needs a factorisation
_MOST_MATRICES = 3  # the groups' total size, in matrices of `max_rows` rows
# The series of a study move together, so many count as only this many against the prior.
_INDEPENDENT_SERIES = 5
_AMPLITUDE_SPREAD = 0.8  # the prior's standard deviation of a log amplitude
_RATE_SPREAD = 0.7  # that of a log rate
_TREND_SPREAD = 2.0  # that of the trend's log amplitude: a trend may be absent or nearly everything

_Group = tuple[Pairs, list[Floats]]  # inputs, and the values of the series that have them


def chosen_rows(series: Series, end: int, design: Design, max_rows: int) -> Ints:
    """At most `max_rows` positions before `end`, ascending, without gaps and closures.

    They are the latest, except that in a long history some stand for older times: the same time of
    year in earlier years, and every few values of the time before the latest.
    """
    usable = np.flatnonzero(series.observed[:end] & ~_closed(series.values[:end], design))
    if len(usable) <= max_rows:
        return usable
    yearly = np.isin(usable, _same_time_of_year(end, design, max_rows), kind="table")
    others = usable[~yearly]
    longest = max(design.seasons, default=1)
    # Thinning is for data so frequent that the latest rows cover few of its seasons.
    frequent = max(design.year, _THINNED_SEASONS * longest) > max_rows
    thinned = int(_THINNED_SHARE * max_rows) if frequent else 0
    older, latest = np.split(others, [len(usable) - max_rows + thinned])
    if thinned:
        wanted = max(_THINNED_SEASONS * longest // thinned, _SHORTEST_STRIDE)
        stride = _stride(min(wanted, len(older) // thinned), design.seasons)
        latest = np.r_[older[::-stride][:thinned], latest]
    return np.sort(np.r_[usable[yearly], latest])


def _stride(least: int, seasons: tuple[int, ...]) -> int:
    """The first stride from `least` on that visits every phase: it shares no season's factor."""
    return next(n for n in count(least) if math.gcd(n, math.prod(seasons)) == 1)


def _same_time_of_year(end: int, design: Design, max_rows: int) -> Ints:
    """Positions around `end`, in the first two years that the latest rows do not reach.

    Two thirds of them follow `end`. If a year has more values than a fit has rows, no others show
    what the horizon's dates were like, so they are spread out to cover most of the horizon.
    """
    year = design.year
    width = int(_EARLIER_YEAR_SHARE * max_rows)
    if not year:
        return np.empty(0, dtype=np.int64)
    extent = min(design.horizon, 2 / 3 * year) if year > max_rows else 0
    stride = _stride(max(round(extent / (2 / 3 * width)), 1), design.seasons)
    years = (max_rows - 2 * width) // year + np.array([1, 2])
    starts = end - np.round(years * year).astype(np.int64)
    return np.ravel(starts[:, None] + stride * (np.arange(width) - width // 3))


def _closed(values: Floats, design: Design) -> Bools:
    """Marks the zeros before a late opening, and those of closures that are over.

    A closure is a run of zeros that at most one other comes near in length, which rules out
    intermittent demand, and that does not recur a season earlier or later. The value after it is
    marked too, as it often covers only part of its period.
    """
    zero = values == 0
    closed = np.zeros(len(values), dtype=bool)
    starts, stops = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2).T
    lengths = stops - starts
    third_longest = np.sort(np.r_[0, 0, 0, lengths])[-3]
    rare = (lengths >= _SHORTEST_CLOSURE) & (lengths > 2 * third_longest) & (stops < len(values))
    periods = [period for period in (*design.seasons, round(design.year)) if period]
    for start, stop in zip(starts[rare], stops[rare], strict=True):
        other_seasons = [
            zero[max(start + shift, 0) : max(stop + shift, 0)]
            for period in periods
            if period > stop - start
            for shift in (-period, period)
        ]
        if not any(run.sum() > len(run) / 2 for run in other_seasons):
            closed[start : min(stop + 1, len(values) - 1)] = True
    return closed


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
    total = 0.0
    gradient = np.zeros(len(kernel.log_parameters))
    for pairs, targets in samples:
        kept: dict[int, list[Floats]] = {}
        value, slopes = evidence_loss(kernel.covariance(pairs, kept), targets)
        total += value
        gradient += kernel.gradient(pairs, slopes, kept)
    return total, gradient


def _groups(pool: Sequence[Series], design: Design, max_rows: int) -> tuple[list[_Group], bool]:
    """The groups of series to tune on, and whether most series share their inputs."""
    sample = np.random.default_rng(0).permutation(len(pool))[:_MOST_SERIES]
    inputs = {}
    values: dict[bytes, list[Floats]] = {}
    for series in (pool[index] for index in sample):
        rows = training_rows(series, design, max_rows)
        if np.ptp(series.values[rows]):
            scaling = CovariateScaling.learn(series.known[rows], design.columns)
            series_inputs = design.inputs(series, rows, scaling, len(series))
            key = (
                series_inputs.positions.tobytes()
                + series_inputs.dates.tobytes()
                + series_inputs.features.tobytes()
            )
            inputs[key] = series_inputs
            values.setdefault(key, []).append(series.values[rows])
    groups: list[_Group] = []
    cells = 0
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
