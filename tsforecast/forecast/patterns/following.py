"""Puts a plain pattern's forecast in the place of an ensemble's.

Weights cannot do this. They are learned before the holdout, when a plateau or a change had not yet
shown, and they stay fixed as newer data arrives. So each origin decides from the values before it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Floats, runs
from tsforecast._base.messages import names
from tsforecast._base.notes import note
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import MODEL_LEVELS, Backtest
from tsforecast.evaluation.intervals.stack import PATTERN
from tsforecast.forecast.patterns.contest import MOST_VALUES, plain_patterns
from tsforecast.health.cleaning import CleanedPanel

_FEWEST_VALUES = 16  # among fewer, some candidate fits by chance
_LEAST_INFORMATIVE = 0.7  # share of values that are observed and not zero; errors must be normal
_EXACT_LENGTHS = 30  # values up to which none is dropped
_LENGTH_RATIO = 1.2  # between longer lengths, which are few so that histories share their work
_BATCH = 5000  # histories at a time, which bounds the memory


def following_patterns(backtest: Backtest, data: CleanedPanel) -> Backtest:
    """With the forecast of a pattern wherever one is plain, or else the same object.

    A note names the patterns that are followed from the series' ends.
    """
    forecasts = backtest.forecasts.copy()
    followed = {}
    ids_by_pattern = defaultdict(list)
    max_lead = backtest.gap + backtest.horizon
    for season, rows, histories in _batches(backtest, data):
        for number, pattern, forecast, quantiles in plain_patterns(histories, season, max_lead):
            row = rows[number]
            series = data.panel[backtest.series[row]]
            forecasts[row] = forecast[backtest.gap :]
            followed[row] = quantiles[:, backtest.gap :]
            if backtest.origins[row] == len(series):
                ids_by_pattern[pattern].append(series.id)
    for pattern, ids in ids_by_pattern.items():
        note(
            f"Series {names(ids)}: the history plainly shows {pattern}, so the forecast follows "
            "that and not the models. ensemble.patterns: false turns this off.",
            code="pattern-followed",
            series=ids,
        )
    if np.array_equal(forecasts, backtest.forecasts):
        return backtest
    model_quantiles = {name: each.copy() for name, each in backtest.model_quantiles.items()}
    model_quantiles[PATTERN] = np.full((len(MODEL_LEVELS), *forecasts.shape), np.nan)
    # The models' own quantiles tell of their doubts about forecasts that are now gone.
    for of_model in model_quantiles.values():
        of_model[:, list(followed)] = np.stack(list(followed.values()), axis=1)
    return replace(backtest, forecasts=forecasts, model_quantiles=model_quantiles).limited(data)


def _batches(backtest: Backtest, data: CleanedPanel) -> Iterator[tuple[int, Sequence[int], Floats]]:
    """A season, some rows of the backtest, and their cleaned histories, which are equally long."""
    alike = defaultdict(list)
    for index, rows in runs(backtest.series):
        cleaned = data[index]
        views = cleaned.views(backtest.origins[rows]) if _may_have_pattern(cleaned.series) else ()
        ends = ((seen, end) for seen, origins in views for end in origins.tolist())
        for row, (seen, end) in enumerate(ends, rows.start):
            length = _length(min(end, cleaned.window or end), seen.season)
            history = seen.values[end - length : end]
            informative = np.count_nonzero(history * seen.observed[end - length : end])
            if informative >= max(_FEWEST_VALUES, _LEAST_INFORMATIVE * length) and np.ptp(history):
                alike[seen.season, length].append((row, history))
    for (season, _), pairs in alike.items():
        for start in range(0, len(pairs), _BATCH):
            batch, histories = zip(*pairs[start : start + _BATCH], strict=True)
            yield season, batch, np.array(histories)


def _may_have_pattern(series: Series) -> bool:
    """The candidates know one season and no covariate, so they would lose what those show."""
    return len(series.seasons) <= 1 and not (series.known_columns or series.past_columns)


def _length(available: int, season: int) -> int:
    """How many of the latest values are judged. Two seasons are never cut to less."""
    if available <= _EXACT_LENGTHS or available >= MOST_VALUES:
        return min(available, MOST_VALUES)
    steps = math.floor(math.log(available / (2 * season), _LENGTH_RATIO))
    return int(2 * season * _LENGTH_RATIO**steps)
