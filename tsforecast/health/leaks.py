"""Known covariates that restate the target, as revenue does sales."""

import math
from collections.abc import Sequence

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import quote
from tsforecast._base.notes import Level, Note
from tsforecast._base.series import Series
from tsforecast.health.edits import SERIES_SAMPLED

_FEWEST_DISTINCT = 8  # values of a covariate; fewer make a flag or a schedule
# Shares of the variance of the target's changes that a covariate leaves unexplained.
_EXACT = 1e-4  # by a straight line: no more than rounding
_PROPORTIONAL = 0.5  # by a fixed ratio, which changing prices blur


def leak_warnings(collection: Sequence[Series]) -> list[Note]:
    """Of known covariates that restate most series. Raises InputError if their future is all 0."""
    warnings = []
    sample = collection[:: math.ceil(len(collection) / SERIES_SAMPLED)]
    for index, column in enumerate(sample[0].known_columns):
        if column.kind != "number":
            continue
        by_line, by_ratio = np.transpose([_unexplained(series, index) for series in sample])
        is_exact = by_line < _EXACT
        is_unknown = np.array([_has_only_zeros_ahead(series, index) for series in sample])
        remedy = "move it to data.exogenous.past (--past), or leave it out."
        if np.mean(is_unknown & (is_exact | (by_ratio < _PROPORTIONAL))) > 0.5:
            raise InputError(
                f"The known covariate {quote(column.name)} restates the target, and its future is "
                "all 0. The backtests would see the answers, and the forecast would follow the "
                f"zeros. If it is not known in advance, {remedy} If it truly falls to nothing, "
                "write a small number in place of 0."
            )
        if is_exact.mean() > 0.5:
            text = (
                f"the known covariate {quote(column.name)} restates the target, so the backtests "
                f"see the answers. Unless it is truly known in advance, {remedy}"
            )
            warnings.append(Note("restated-target", text, Level.WARNING))
    return warnings


def _unexplained(series: Series, index: int) -> tuple[float, float]:
    """The shares that a line and a ratio leave. Changes are used, since trends alone would fit."""
    values = series.values[series.observed]
    cells = series.known[: len(series), index][series.observed]
    if len(np.unique(cells)) < _FEWEST_DISTINCT or not cells.sum():
        return 1.0, 1.0
    changes = np.diff([values, cells])
    if not changes.std(axis=1).all():
        return 1.0, 1.0
    rest = changes[0] - values.sum() / cells.sum() * changes[1]
    return 1 - np.corrcoef(changes)[0, 1] ** 2, rest.var() / changes[0].var()


def _has_only_zeros_ahead(series: Series, index: int) -> bool:
    """Whether the future is a longer run of zeros than the history has, as nights or closures."""
    history, future = np.split(series.known[:, index], [len(series)])
    longest = np.diff(np.flatnonzero(np.r_[1, history, 1])).max() - 1
    return bool(len(future) > longest and not future.any())
