"""The checks for transforms."""

import numpy as np

from tsforecast._base.series import Series
from tsforecast.plugin.transform import FittedTransform, Transform
from tsforecast.testing import common
from tsforecast.testing.common import SEASON, require, require_close

_HORIZON = 6


def _fitted(transform: Transform) -> tuple[FittedTransform, Series]:
    series = common.sample_series(transform.min_length(SEASON) + 60)
    return transform.fit(series.head(len(series) - 20)), series


def stated_lengths(transform: Transform) -> None:
    fitted, series = _fitted(transform)
    lost = len(series) - len(fitted.apply(series))
    require(
        lost == transform.lost(SEASON),
        f"apply drops {lost} values, but lost returns {transform.lost(SEASON)}.",
    )
    shortest = series.head(transform.min_length(SEASON))
    require(
        np.isfinite(transform.fit(shortest).apply(shortest)).all(),
        "A fit on min_length values gives values that are not finite. Raise min_length.",
    )


def inverts(transform: Transform) -> None:
    fitted, series = _fitted(transform)
    origins = len(series) - np.array([15, 10])
    ahead = origins[:, None] + np.arange(_HORIZON)
    perfect = fitted.apply(series)[ahead - len(series)]
    inverted = fitted.invert(perfect, series, origins)
    require_close(inverted, series.values[ahead], "invert does not undo apply")


def no_leak(transform: Transform) -> None:
    fitted, series = _fitted(transform)
    origins = np.array([len(series) - 10])
    both = (series, common.with_other_future(series, int(origins[0])))
    first, second = (fitted.apply(each)[:-10] for each in both)
    require_close(first, second, "A transformed value depends on later ones")
    undone = [fitted.invert(first[None, -_HORIZON:].copy(), each, origins) for each in both]
    require_close(undone[0], undone[1], "invert looks past the origin")


def repeatable(transform: Transform) -> None:
    (first, series), (second, _) = common.twice(lambda: _fitted(transform))
    require_close(first.apply(series), second.apply(series), "Two fits differ", 1e-12)


def saves_and_loads(transform: Transform) -> None:
    fitted, series = _fitted(transform)
    loaded = common.reloaded(fitted) or _fitted(transform)[0]
    require_close(
        loaded.apply(series),
        fitted.apply(series),
        "Saving and loading changes the transformed values",
        1e-9,
    )


CHECKS = (stated_lengths, inverts, no_leak, repeatable, saves_and_loads)
