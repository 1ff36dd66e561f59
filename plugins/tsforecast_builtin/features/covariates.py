"""Features of the covariates. A known covariate is read at the target's time and beside it."""

import numpy as np

from tsforecast.plugin import Column, Floats
from tsforecast_builtin.features.averages import Trailing, at, filled, mean
from tsforecast_builtin.features.history import CYCLES, LONG, Features, History

_MOST_CATEGORIES = 8  # a covariate with more has no feature for each


def known(history: History, table: Floats, columns: tuple[Column, ...], memory: int) -> Features:
    """The features of the covariates known in advance.

    Args:
        history: The rows.
        table: The covariates, from the history's first position to the last target or further.
        columns: What each column of the table holds.
        memory: How many of the latest values a covariate's effect is estimated from.
    """
    groups: dict[str, list[int]] = {}
    for place, column in enumerate(columns):
        if column.kind == "calendar":
            yield f"known {place} date", table[history.targets, place]
        else:
            groups.setdefault("" if column.kind == "holiday" else column.name, []).append(place)
    if not groups:
        return
    origins, targets, period = history.origins, history.targets, history.period
    steps = np.arange(len(history.values))
    surprises = history.values - Trailing(history.values, period).mean(steps, CYCLES)
    earlier = history.in_phase(period, 2 * CYCLES)
    distances = np.zeros(earlier.shape)
    for number, places in enumerate(groups.values()):
        name, kind, block = f"known {number}", columns[places[0]].kind, table[:, places]
        seen = np.where(np.isnan(history.values)[:, None], np.nan, block[: len(steps)])
        usual = Trailing(seen, period)
        unusual = filled(block[targets] - usual.mean(history.next_in_phase(period), CYCLES))
        # The slope of the series' departures from its usual values on the covariate's.
        departures = seen - usual.mean(steps, CYCLES)
        squares = Trailing(departures**2).sum(origins, memory)
        products = Trailing(departures * surprises[:, None]).sum(origins, memory)
        slopes = products / np.where(squares > 1e-12 * block[origins - 1] ** 2, squares, np.inf)
        yield f"{name} effect", history.change((slopes * unusual).sum(axis=1))
        if kind == "number":
            value = block[:, 0]
        elif kind == "holiday":
            value = block.any(axis=1).astype(float)
        else:
            labels = block.argmax(axis=1)
            distances += at(labels.astype(float), earlier) != labels[targets, None]
            if len(places) <= _MOST_CATEGORIES:
                for place in places:
                    yield f"{name} category {place}", table[targets, place]
            continue
        means, now = Trailing(value), value[targets]
        level = means.mean(origins, 2 * history.span)
        yield f"{name} value", now
        yield f"{name} recent", now - level
        yield f"{name} unusual", filled(now - mean(at(value, earlier[:, :CYCLES])))
        yield f"{name} latest", filled(now - at(value, earlier[:, 0]))
        yield f"{name} before", now - value[targets - 1]
        yield f"{name} after", now - value[np.minimum(targets + 1, len(value) - 1)]
        yield f"{name} origin", filled(departures[origins - 1].sum(axis=1))
        if history.span >= 12:
            yield f"{name} smooth", means.mean(targets + 1, history.span // 2) - level
        gaps = (at(value, earlier) - now[:, None]) ** 2
        spread = filled(mean(gaps))[:, None]
        distances += gaps / np.where(spread > 0, spread, 1)
    # The values at the target's phase whose covariates were most like the target's.
    values = at(history.values, earlier)
    weights = np.exp(-np.minimum(3 * distances, 50)) * 0.85 ** np.arange(2 * CYCLES)
    weights = np.where(np.isnan(values), np.nan, weights)
    yield "known analogue", history.height(mean(weights * values) / mean(weights))


def past(history: History, table: Floats) -> Features:
    """How each past covariate stood at the origin, in units of its own variation."""
    if not table.shape[1]:
        return
    origins, span, means = history.origins, history.span, Trailing(table)
    departures = table - means.mean(np.arange(len(table)), 2 * span)
    spread = Trailing(np.abs(departures)).mean(origins, LONG * span)
    spread = np.where(spread > 1e-9 * np.abs(table[origins - 1]), spread, np.inf)
    level = means.mean(origins, 2 * span)
    last = (table[origins - 1] - level) / spread
    drift = (level - means.mean(origins, 8 * span)) / spread
    for place in range(table.shape[1]):
        yield f"past {place} last", last[:, place]
        yield f"past {place} drift", drift[:, place]
