"""Decides at each update whether the model has gone bad. benchmarks/alarms.py measures the rule.

The errors of the latest few updates are summed over the series. What chance allows such a sum
comes first from the intervals and from how far the series have moved together, and then more and
more from the track record itself.
"""

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast.data import Dataset
from tsforecast.forecast.track_record import TrackRecord, values_at

WINDOW = 3  # updates; an alarm rests on the last one, two or three
_STANDARD_ERRORS = 3.5  # set for well under one false alarm in 104 updates
_LEAST_BIAS = 0.15  # half of the shift to find; a large panel shows far smaller ones by chance
_LEAST_ERROR_RATIO = 2.0  # to the errors that the intervals expect, likewise
_MOST_GROWTH = 4.0  # of the variance with the level, since a forecast may be zero
_PRIOR_UPDATES = 12  # after these, the record counts as much as the intervals
_HISTORY = 200  # values of each series, which show how they move together
_MEAN_ERROR = np.sqrt(2 / np.pi)  # of a normal distribution, in standard deviations


def alarms(
    table: pd.DataFrame, record: TrackRecord, dataset: Dataset, level: float
) -> dict[int, str]:
    """By update, what was wrong once its values had arrived.

    Args:
        table: The last forecast of each value since the model was tuned, with its `measures`, and
            those of the holdout.
        record: The track record that they come from.
        dataset: The model's data.
        level: That of the widest interval, or 0 if there is none.
    """
    from scipy.special import ndtri

    table = table[table["series"] < len(record.tuned_ends)]  # no backtest has checked later ones
    if table.empty:
        return {}
    series = table["series"].to_numpy()
    periods = table.groupby("update")["lead"].nunique()
    changes = _changes(record, dataset, int(periods.median()))
    sizes = np.sqrt((changes**2).mean(axis=1))
    deviations = pd.Series(sizes[series] / np.sqrt(2), table.index)  # a change holds two errors
    if level:
        low = table[f"lo_{level:g}"]
        # The longer side, because a skewed error would otherwise look rare.
        side = np.maximum(table[f"hi_{level:g}"] - table["forecast"], table["forecast"] - low)
        of_interval = side / table["stretch"] / ndtri(0.5 + level / 200)
        # An interval from zero may leave out the rare sales that make up most of the variance.
        deviations = np.fmax(of_interval, deviations.where((low == 0) | ~(side > 0)))
    # A median of skewed sales is always low, and the holdout says by how much.
    usual_bias = table.get("holdout_bias", 0.0)
    parts = table[["size", "error", "bias"]].assign(deviation=deviations, usual_bias=usual_bias)
    parts = parts.assign(weight=sizes[series], predicted=table["forecast"].abs())

    found: dict[int, str] = {}
    inverse_sizes = 1 / np.where(sizes > 0, sizes, np.inf)
    for weights, opening in (
        (inverse_sizes, "With the series scaled to one size, the"),
        (np.ones(len(sizes)), "The"),
    ):
        sums = parts.mul(weights[series], axis=0).groupby(table["update"]).sum()
        total = weights @ changes
        shares = periods.map({n: _shared(total, weights @ sizes, n) for n in periods.unique()})
        # Where some series are missing, the others' errors cancel less.
        present = sums["weight"] / (periods * (weights @ sizes))
        sums["variance"] = (shares**2 / present).clip(upper=1) * sums["deviation"] ** 2
        found |= {update: f"{opening} {text}" for update, text in _faults(sums).items()}
    return found


def _changes(record: TrackRecord, dataset: Dataset, periods: int) -> Floats:
    """Each series' changes before the model was tuned, or zero where they are unknown.

    They are over one update, or over a longer season if that leaves them smaller.
    """
    ends = record.tuned_ends[:, None]
    positions = ends + np.arange(-_HISTORY, 0)
    values = pd.DataFrame(values_at(dataset, np.arange(len(ends))[:, None], positions))
    lags = {periods, max(periods, dataset.series[0].season)}
    by_lag = (values.diff(lag, axis=1).dropna(axis=1, how="all") for lag in lags)
    changes = min(
        by_lag, key=lambda each: each.abs().to_numpy(na_value=0).mean() if each.size else np.inf
    )
    return np.asarray(changes.sub(changes.mean(axis=1), axis=0).fillna(0.0))


def _shared(total: Floats, summed_sizes: float, periods: int) -> float:
    """How much a sum over series and periods varies, as a share of what it would in lockstep."""
    if len(total) < 2 * WINDOW * periods or not summed_sizes:
        return 1.0
    sums = np.convolve(total, np.ones(periods), "valid")
    return float(np.sqrt((sums**2).mean()) / (periods * summed_sizes))


def _faults(sums: pd.DataFrame) -> dict[int, str]:
    """`sums` has a row for each update."""
    found = {}
    for width in range(1, WINDOW + 1):
        window = sums.rolling(width).sum().dropna()
        usual = window["usual_bias"]
        excess = window["bias"] - window["bias"].clip(usual.clip(upper=0), usual.clip(lower=0))
        expected = _MEAN_ERROR * window["deviation"]
        # Sales vary more where they are higher, which matters most for a few counts.
        growth = (window["size"] / window["predicted"]).clip(1, _MOST_GROWTH).fillna(1)
        deviation = np.sqrt(window["variance"] * (1 + growth) / 2)
        least_bias = _LEAST_BIAS * np.minimum(window["size"], window["predicted"])
        is_biased = _is_rare(excess / deviation) & (excess.abs() > least_bias)
        is_erratic = _is_rare((window["error"] - expected) / deviation) & (
            window["error"] > _LEAST_ERROR_RATIO * expected
        )
        span = "the last update" if width == 1 else f"the last {width} updates"
        for update, ratio in (window["error"] / expected)[is_erratic].items():
            found[update] = f"errors of {span} were {ratio:.1f} times what the intervals expect."
        for update, bias in (window["bias"] / window["size"])[is_biased].items():
            size = f"{abs(bias):,.0%}" if np.isfinite(bias) else "far"
            found[update] = f"forecasts of {span} were {size} too {'high' if bias > 0 else 'low'}."
    return found


def _is_rare(scores: pd.Series) -> pd.Series:
    """Marks the standard scores that are too large, given those before their window."""
    # What was rare is not learned from, or a model that stays bad would come to look usual.
    variances = np.ones(len(scores) + WINDOW)
    squares = [1.0] * _PRIOR_UPDATES
    for index, square in enumerate(scores**2):
        if square <= _STANDARD_ERRORS**2 * variances[index]:
            squares.append(square)
        variances[index + WINDOW] = np.mean(squares)
    return scores**2 > _STANDARD_ERRORS**2 * variances[: len(scores)]
