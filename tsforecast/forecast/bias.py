"""Measures how far the final model's forecasts are from adding up to what happened.

A model of logarithms, a median, and a fit to cleaned values all forecast less than the mean of
skewed data. A validation is too short to show that: its total is mostly chance. So the fitted
members forecast the history itself again, as in Duan's smearing estimate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.deadline import Deadline
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.panel import Panel
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.splits import Split
from tsforecast.executors.base import Executor
from tsforecast.forecast.ensemble import Ensemble, Member
from tsforecast.forecast.final_model import FinalModel
from tsforecast.forecast.tasks import ModelTask, run_tasks
from tsforecast.plugin.zero_shot import ZeroShotModel
from tsforecast.problem import Problem

_REPLAYED_SHARE = 0.75  # of a series; earlier forecasts would have too little history
_FEWEST_ORIGINS = 8  # that are aimed at, overlapping if need be
_MOST_ORIGINS = 100  # bounds the time for a few series
_MOST_FORECASTS = 200_000  # and for all series together
_MOST_SAMPLED = 250  # series of a sample; they share their shocks, so more would add little
_OUTLYING = 20.0  # mean absolute errors; a spike beyond that is more likely a mistake in the data
_POOL_ERRORS = 1.5  # standard errors that a bias must exceed; one shift of level gives about 1
_SERIES_ERRORS = 2.5  # by which a series must differ from the others to get a bias of its own
_DRIFTING = 0.7  # autocorrelation of errors, at which each explains half the variance of the next
_LARGEST_FACTOR = 2.0  # by which a forecast is raised or lowered


def without_bias(
    problem: Problem, final: FinalModel, executor: Executor, deadline: Deadline
) -> FinalModel:
    """Scale its forecasts. Those of the holdout are scaled by what was known before it."""
    data = problem.data
    ensemble = final.forecast.ensemble
    fits = {
        id(c.model): runs["holdout"].fits for c, runs in final.runs.items() if "holdout" in runs
    }
    earlier = [replace(each, fits=fits.get(id(each.model), {})) for each in ensemble.members]
    now = _factors(problem, ensemble.members, problem.panel.lengths, executor, deadline)
    before = _factors(problem, earlier, problem.validation.stops, executor, deadline)
    if now is None or before is None:
        note(
            "There was no time to measure the bias, so totals may be off. Raise seconds.",
            code="bias-out-of-time",
        )
        return final
    if problem.sample:
        lengths = problem.panel.lengths
        stops = problem.validation.stops
        final_rates = _rates(now, problem.panel, lengths)
        holdout_rates = _rates(before, problem.panel, stops)
        final = replace(final, bias_rates={"final": final_rates, "holdout": holdout_rates})
        now = factors_at(final_rates, problem.panel, lengths)
        before = factors_at(holdout_rates, problem.panel, stops)
    forecast = replace(
        final.forecast,
        ensemble=replace(ensemble, factors=now),
        backtest=final.forecast.backtest.scaled(now, data),
    )
    return replace(
        final,
        forecast=forecast,
        validation=final.validation.scaled(before, data),
        holdout=final.holdout.scaled(before, data),
    )


def factors_at(rates: Floats, panel: Panel, stops: Ints) -> dict[int, Floats]:
    """By series, the factors that a sample's bias implies. They grow with the series' noise."""
    noise = np.array([_noise(series, stop) for series, stop in zip(panel, stops, strict=True)])
    factors = (1 + noise[:, None] * rates).clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    return dict(enumerate(factors))


def _rates(factors: Mapping[int, Floats], panel: Panel, stops: Ints) -> Floats:
    """For each lead time, the correction of these series for each unit of their noise."""
    noise = {index: _noise(panel[index], stops[index]) for index in factors}
    corrections = [factors[index] - 1 for index in factors if noise[index]]
    return np.sum(corrections, axis=0) / sum(noise.values()) if corrections else np.zeros(1)


def _noise(series: Series, stop: int) -> float:
    """The seasonal naive error as a share of the values before `stop`, if they are amounts."""
    values = series.values[int((1 - _REPLAYED_SHARE) * stop) : stop]
    lag = series.season if len(values) > series.season else 1
    if len(values) <= lag or values.min() < 0 or not values.any():
        return 0.0
    return float(np.abs(values[lag:] - values[:-lag]).mean() / values.mean())


def _factors(
    problem: Problem, members: Sequence[Member], stops: Ints, executor: Executor, deadline: Deadline
) -> dict[int, Floats] | None:
    """By series, a factor for each lead time, from the values before `stops`. None if cut off."""
    split, stride = _replay(problem, stops)
    # A zero-shot model's mean counts as unbiased, since its replay would outlast all the rest.
    means = [m for m in members if isinstance(m.model, ZeroShotModel) and m.model.point == "mean"]
    members = [member for member in members if member not in means]
    # Spikes that the next forecast sees raise it already. A replay that lacked them would add
    # them a second time.
    tasks = [
        ModelTask(
            member.model,
            split.only(member.weights.keys() & member.fits),
            with_spreads=False,
            has_hindsight=True,
            fits=member.fits,
        )
        for member in members
    ]
    if not any(task.split.origins for task in tasks):
        return {}
    with collect_notes():  # the fits have made them already
        runs = run_tasks(tasks, executor, deadline)
    if any(run.is_cut_off for run in runs):
        return None
    backtest = Ensemble(tuple(members)).combine(runs, problem.data)
    # Multiplying suits amounts, and not values about zero.
    signed = backtest.series[(backtest.forecasts < 0).any(axis=1)]
    backtest = backtest.take(~np.isin(backtest.series, signed))
    usual, with_outliers = _errors(problem, backtest, stops)
    has_errors = ((np.abs(usual) > 0) & (backtest.forecasts > 0)).any(axis=1)
    kept = np.isin(backtest.series, backtest.series[has_errors]) & ~np.isnan(usual).all(axis=1)
    if not kept.any():
        return {}
    backtest = backtest.take(kept)
    periods = (stops[backtest.series] - split.max_lead - backtest.origins) // stride
    overlap = backtest.horizon / stride
    factors = _estimate(backtest, usual[kept], with_outliers[kept], periods, overlap)
    return {
        index: factor + (1 - factor) * sum(member.weights.get(index, 0) for member in means)
        for index, factor in factors.items()
    }


def _replay(problem: Problem, stops: Ints) -> tuple[Split, int]:
    """Origins through the history before `stops`, and their stride."""
    horizon = problem.splits.horizon
    max_lead = problem.splits.max_lead
    indexes = list(range(len(stops)))
    if problem.sample:
        validated = {problem.panel[index].id: index for index in problem.validation.origins}
        in_order = [validated[name] for name in problem.sample.ids if name in validated]
        indexes = sorted(in_order[:_MOST_SAMPLED])
    series_count = problem.sample.series_count if problem.sample else len(stops)
    span = int(_REPLAYED_SHARE * np.median(stops[indexes])) - max_lead
    stride = int(np.clip(span // _FEWEST_ORIGINS, 1, horizon))
    count = np.clip(_MOST_FORECASTS // (series_count * horizon), _FEWEST_ORIGINS, _MOST_ORIGINS)
    origins = {}
    for index, stop in zip(indexes, stops[indexes].tolist(), strict=True):
        positions = stop - max_lead - stride * np.arange(count)[::-1]
        first = max((1 - _REPLAYED_SHARE) * stop, problem.splits.min_length)
        if positions[-1] >= first:
            origins[index] = positions[positions >= first]
    return Split(origins, stops, problem.holdout.gap, max_lead, max_lead), stride


def _errors(problem: Problem, backtest: Backtest, stops: Ints) -> tuple[Floats, Floats]:
    """Without the values that cleaning replaced; and with its outliers, as a total has them."""
    cleaned = Panel(each.edited(int(stop)) for each, stop in zip(problem.data, stops, strict=True))
    is_outlier = np.zeros(len(cleaned.values), dtype=bool)
    for each, offset, stop in zip(problem.data, cleaned.offsets, stops, strict=False):
        for edit in each.edits:
            if edit.kind == "outliers" and edit.holds(int(stop)):
                is_outlier[offset + edit.start : offset + edit.stop] = True
    is_real = cleaned.observed | is_outlier
    cells = cleaned.flat(backtest.series[:, None], backtest.positions)
    follows_real = is_real[cleaned.flat(backtest.series, backtest.origins - 1), None]
    errors = np.where(is_real[cells] & follows_real, backtest.errors, np.nan)
    return np.where(is_outlier[cells], np.nan, errors), errors


def _estimate(
    backtest: Backtest, usual: Floats, errors: Floats, periods: Ints, overlap: float
) -> dict[int, Floats]:
    """The bias is measured in mean absolute errors, so that a smooth series is moved little.

    `periods` numbers the origins, and each value is forecast from `overlap` of them.
    """
    indexes, series = np.unique(backtest.series, return_inverse=True)
    is_usual = ~np.isnan(usual)
    totals = np.bincount(series, np.nansum(np.abs(usual), axis=1))
    sizes = totals / np.bincount(series, is_usual.sum(axis=1))
    shares = totals / np.bincount(series, (backtest.forecasts * is_usual).sum(axis=1))
    scaled = (errors / sizes[series, None]).clip(-_OUTLYING, _OUTLYING)

    # A row for each series, and a column for each origin.
    sums = np.zeros((len(indexes), periods.max() + 1))
    counts = np.zeros(sums.shape)
    sums[series, periods] = np.nansum(scaled, axis=1)
    counts[series, periods] = (~np.isnan(scaled)).sum(axis=1)
    # Equal weights would favour the series that happened to have few spikes, and so small errors.
    pooled = _shrunk_means((shares @ sums)[None], (shares @ counts)[None], overlap, _POOL_ERRORS)
    own = _shrunk_means(sums - pooled * counts, counts, overlap, _SERIES_ERRORS)

    factors = 1 + ((pooled + own) * shares)[:, None] * _growth(usual / sizes[series, None])
    factors = factors.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    return dict(zip(indexes.tolist(), factors, strict=True))


def _shrunk_means(sums: Floats, counts: Floats, overlap: float, standard_errors: float) -> Floats:
    """Each row's mean, shrunk to zero if chance explains it, and hardly at all if it is clear.

    Series share their shocks, so the evidence is in the columns. Neighbouring ones say the same if
    they overlap, or if the errors drift, as they do through a launch or a decline that ends.
    """
    total = counts.sum(axis=1)
    means = sums.sum(axis=1) / total
    columns = (counts > 0).sum(axis=1)
    residuals = sums - means[:, None] * counts
    squares = (residuals**2).sum(axis=1)
    inflation = np.maximum(_persistence(residuals), overlap) * standard_errors**2
    variances = inflation * squares / total**2 * columns / np.maximum(columns - 1, 1)
    variances = np.maximum(variances, variances.mean())  # a few columns often agree by chance
    is_shown = (means**2 > variances) & (columns > 2)
    chance = np.divide(variances, means**2, out=np.ones(len(means)), where=is_shown)
    return np.asarray(means * (1 - chance**2))


def _persistence(residuals: Floats) -> Floats:
    """For each row that drifts, by how much its autocorrelation multiplies its mean's variance."""
    squares = (residuals**2).sum(axis=1)
    steps = (np.diff(residuals) ** 2).sum(axis=1)
    durbin_watson = np.divide(steps, squares, out=np.full(len(steps), 2.0), where=steps > 0)
    correlations = 1 - durbin_watson / 2
    return np.where(correlations > _DRIFTING, (1 + correlations) / (1 - correlations), 1.0)


def _growth(errors: Floats) -> Floats:
    """The errors' size as a power of the lead time, with a mean of 1."""
    sizes = np.nansum(np.abs(errors), axis=0) / np.maximum((~np.isnan(errors)).sum(axis=0), 1)
    leads = np.arange(1, len(sizes) + 1)
    seen = sizes > 0
    power = np.polyfit(np.log(leads[seen]), np.log(sizes[seen]), 1)[0] if seen.sum() > 1 else 0
    curve = leads ** np.clip(float(power), 0, 1)
    return np.asarray(curve / curve.mean())
