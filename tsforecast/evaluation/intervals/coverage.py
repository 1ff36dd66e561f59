"""Tests quantiles against the values that followed, and says where they are far off."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from tsforecast._base.arrays import Bools, Floats
from tsforecast._base.panel import Panel
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.distribution import tails
from tsforecast.evaluation.intervals.evidence import independent_share

# An interval is far off if its share of misses differs from the expected one by both of these.
_FAR_POINTS = 0.04
_FAR_RATIO = 1.4
_CHANCE = 0.01  # the level of the test on all series together
_FALSE_DISCOVERIES = 0.05  # the share of wrongly named series
_LEAST_SHARED = 0.01  # the correlation between series' misses; a few times cannot rule it out
_MOST_SERIES = 100


class SeriesCoverage(TypedDict):
    id: str
    interval: float
    coverage: float


class CalibrationRecord(TypedDict):
    """Shares are in percent, and intervals are named as in `coverage`."""

    below: dict[str, list[float]]
    """By the quantile's level: the share of values below it, and the share at or below it."""
    by_lead: dict[str, list[float | None]]
    """By interval: its coverage at each lead time."""
    far_off: dict[str, int]
    """The intervals whose coverage is far from their level, with the independent values seen."""
    series_far_off: list[SeriesCoverage]
    """The worst first, up to 100."""
    series_far_off_count: int


def check_coverage(
    panel: Panel, backtest: Backtest, intervals: Sequence[float]
) -> tuple[dict[str, float], CalibrationRecord]:
    """The percentage of values inside each interval, and the details. Some must be scored."""
    scored = backtest.scored
    actual = backtest.actual[scored]
    quantiles = {level: each[scored] for level, each in backtest.quantiles.items()}
    rows, leads = np.nonzero(scored)
    indexes, owners = np.unique(backtest.series[rows], return_inverse=True)
    times = (backtest.positions - backtest.trained_on[:, None])[scored]
    share = independent_share([(backtest.series, backtest.errors)])
    independent = np.maximum(backtest.distinct_times(scored, len(panel))[indexes] * share, 1)

    record = CalibrationRecord(
        below={
            f"{level:.12g}": [_percent(actual < quantile), _percent(actual <= quantile)]
            for level, quantile in quantiles.items()
        },
        by_lead={},
        far_off={},
        series_far_off=[],
        series_far_off_count=0,
    )
    coverage = {}
    worst: dict[int, tuple[float, SeriesCoverage]] = {}
    for interval in dict.fromkeys(intervals):
        name = f"{interval:g}"
        level = interval / 100
        low, high = (quantiles[tail] for tail in tails(interval))
        inside = (low <= actual) & (actual <= high)
        strictly = (low < actual) & (actual < high)
        coverage[name] = _percent(inside)
        by_lead = 100 * _means(leads, inside, scored.shape[1])
        record["by_lead"][name] = [None if np.isnan(each) else float(each) for each in by_lead]

        # Calm times show no shared misses, but their errors still share their signs.
        shared = max(
            _shared(hits, times, len(indexes)) for hits in (inside, actual > (low + high) / 2)
        )
        total = independent.sum() / (1 + (len(indexes) - 1) * shared)
        # An interval without width, as on a closed day, must not hide that others are too wide.
        within = min(strictly.sum() / max((low < high).sum(), 1), inside.mean())
        if _p_values(inside.mean(), within, total, level) < _CHANCE:
            record["far_off"][name] = round(total)
        held = _means(owners, inside)
        p_values = _p_values(held, _means(owners, strictly), independent, level)
        for position in _discoveries(p_values) if len(indexes) > 1 else ():
            found = SeriesCoverage(
                id=panel[indexes[position]].id,
                interval=interval,
                coverage=100 * float(held[position]),
            )
            if position not in worst or p_values[position] < worst[position][0]:
                worst[position] = p_values[position], found
    ranked = [found for _, found in sorted(worst.values(), key=lambda each: each[0])]
    record["series_far_off"] = ranked[:_MOST_SERIES]
    record["series_far_off_count"] = len(ranked)
    return coverage, record


def _percent(hits: Bools) -> float:
    return 100 * float(hits.mean())


def _means(groups: np.ndarray, hits: Bools, count: int = 0) -> Floats:
    sizes = np.bincount(groups, minlength=count)
    return np.bincount(groups, hits, count) / np.where(sizes > 0, sizes, np.nan)


def _shared(hits: Bools, times: np.ndarray, series_count: int) -> float:
    """The correlation between the hits of two series at one time."""
    if series_count == 1 or not hits.var():
        return _LEAST_SHARED
    between = np.mean((_means(times, hits)[times] - hits.mean()) ** 2) / hits.var()
    return max(float(series_count * between - 1) / (series_count - 1), _LEAST_SHARED)


def _p_values(inside: Floats, strictly: Floats, count: Floats, level: float) -> Floats:
    """A two-sided binomial test, or 1 where the coverage is not far off.

    Values on a bound, as counts often are, make an interval neither too narrow nor too wide.
    """
    from scipy.special import betainc

    expected = 1 - level
    misses = np.clip(1 - level, 1 - inside, 1 - strictly)
    far = (misses > _FAR_RATIO * expected) | (misses < expected / _FAR_RATIO)
    far &= np.abs(misses - expected) > _FAR_POINTS
    # The outcome that is rarer than it should be, hit or miss: its share, and its chance.
    rare = np.where(misses > expected, 1 - misses, misses)
    chance = np.where(misses > expected, level, expected)
    tail = betainc(np.maximum(count * (1 - rare), 1e-9), count * rare + 1, 1 - chance)
    return np.where(far, np.minimum(2 * tail, 1), 1)


def _discoveries(p_values: Floats) -> list[int]:
    """Benjamini and Hochberg's procedure."""
    order = np.argsort(p_values)
    passes = p_values[order] <= _FALSE_DISCOVERIES * np.arange(1, len(order) + 1) / len(order)
    return list(order[: np.flatnonzero(passes).max(initial=-1) + 1])
