"""Features of the covariates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tsforecast.plugin import Column, Floats, Ints, Series
from tsforecast_builtin.features.averages import Trailing, at, filled, mean
from tsforecast_builtin.features.history import (
    CYCLES,
    LONGEST_SPANS,
    Feature,
    Features,
    History,
    significant,
)

_NEAR_CYCLES = 56  # of the shortest season, in which similar covariates are looked for
_LONGEST_DELAY = 60  # steps after which a past covariate may show in the series
_ANY_HOLIDAY = "any holiday"  # ends the labels of the columns that all holidays share
_MOST_CATEGORIES = 8  # a covariate with more is one feature, the category's number
_LONG_SPAN = 12  # from this many values on, a covariate is also averaged over half a span
_DELAY_SERIES = 30  # at most, that the delays are estimated from, to save time
_DELAY_VALUES = 2000  # the latest of each of those series
_DELAY_STANDARD_ERRORS = 4.0  # that a correlation needs; high, because the best of many is taken


def _groups(columns: Sequence[Column]) -> Iterator[tuple[str, str, list[int]]]:
    """The name, kind and column numbers of each covariate.

    The holiday columns make two: those for any holiday, and those for holidays by name.
    """
    groups: dict[tuple[str, str], list[int]] = {}
    for index, column in enumerate(columns):
        shared = column.kind == "holiday" and column.label.endswith(_ANY_HOLIDAY)
        kind = _ANY_HOLIDAY if shared else column.kind
        name = "" if column.kind == "holiday" else column.name
        groups.setdefault((name, kind), []).append(index)
    for (name, kind), indices in groups.items():
        yield f"{kind} '{name}'", kind, indices


def _as_given(name: str, block: Floats, no_category: float) -> Features:
    """A feature for each column of a covariate, or the category's number if it has many."""
    if block.shape[1] > _MOST_CATEGORIES:
        yield Feature(name, np.where(block.any(axis=1), block.argmax(axis=1), no_category))
    else:
        for index, column in enumerate(block.T):
            yield Feature(f"{name} column {index}", column)


class _Response:
    """Regresses a series on each column of a covariate, as of each row's origin.

    Both are measured from their means at the same phase of the cycles before, so that a season or
    a level that they share is not taken for an effect. The effects are in the series' units,
    whatever the covariate's are, so all series can share a feature made of them.
    """

    def __init__(self, history: History, block: Floats, memory: int) -> None:
        values = history.values
        period = history.period
        origins = history.origins
        steps = np.arange(len(values))
        seen = np.where(np.isnan(values)[:, None], np.nan, block[: len(steps)])
        usual = Trailing(seen, period)
        self._usual = usual.mean(history.next_in_phase(period), CYCLES)
        self.departures = seen - usual.mean(steps, CYCLES)
        surprises = values - Trailing(values, period).mean(steps, CYCLES)
        squares = Trailing(self.departures**2).sum(origins, memory)
        products = Trailing(self.departures * surprises[:, None]).sum(origins, memory)
        varies = squares > 1e-14 * filled(self._usual) ** 2 + 1e-300
        self._squares = np.where(varies, squares, np.inf)
        self._slopes = products / self._squares

    def effect(self, departures: Floats) -> Floats:
        """What these departures from the usual values add to the series, for each row."""
        return np.asarray((self._slopes * filled(departures)).sum(axis=1))

    def effect_at_target(self, values: Floats) -> Floats:
        """What these values at the targets add to the series, beyond what the usual ones do."""
        return self.effect(values - self._usual)

    def significant_effect(self, values: Floats, noise: Floats) -> Floats:
        """`effect_at_target` without the slopes that each row's noise could explain."""
        slopes = significant(self._slopes, noise[:, None] ** 2 / self._squares)
        return np.asarray((slopes * filled(values - self._usual)).sum(axis=1))


def holiday_peak(history: History, table: Floats, columns: Sequence[Column], memory: int) -> Floats:
    """The clear effect that each target's holiday has had. The arguments are as for `known`."""
    for _, kind, indices in _groups(columns):
        if kind == "holiday":
            block = table[:, indices]
            response = _Response(history, block, memory)
            return response.significant_effect(block[history.targets], history.noise)
    return np.zeros(len(history.targets))


class _Track(NamedTuple):
    """A known covariate at each position, by which earlier times are matched with the target's."""

    values: Floats
    smoothed: Floats
    is_category: bool


def known(
    history: History, table: Floats, columns: Sequence[Column], memory: int, no_category: float
) -> Features:
    """The features of the covariates known in advance.

    They compare the covariates at the target's time with those before the origin. Of other future
    times they read only the two adjacent ones, or half of a long span before the target.

    Args:
        history: The rows.
        table: The covariates, from the history's first position to the last target or further.
        columns: What each column of the table holds.
        memory: How many of the latest values a covariate's effect is estimated from.
        no_category: The number of a blank or unseen category.
    """
    origins = history.origins
    targets = history.targets
    span = history.span
    tracks: list[_Track] = []
    for name, kind, indices in _groups(columns):
        block = table[:, indices]
        if kind == "calendar":
            yield from _as_given(name, block[targets], no_category)
            continue
        response = _Response(history, block, memory)
        recent = Trailing(response.departures).mean(origins, span)
        yield history.change(f"{name} effect", response.effect_at_target(block[targets]), prior=0)
        yield history.change(
            f"{name} last effect", response.effect(response.departures[origins - 1])
        )
        yield history.change(f"{name} recent effect", response.effect(recent))
        if kind == "holiday":
            # The effect stands for all of these columns, which are many and nearly always 0.
            yield Feature(name, block[targets].any(axis=1).astype(float))
            continue
        if kind != "number":
            yield from _as_given(name, block[targets], no_category)
            labels = np.where(block.any(axis=1), block.argmax(axis=1), -1.0)
            tracks.append(_Track(labels, labels, is_category=True))
            continue
        value = block[:, 0]
        smooth = value
        means = Trailing(value)
        now = value[targets]
        level = means.mean(origins, 2 * span)
        earlier = at(value, history.in_phase(history.period, CYCLES))
        yield Feature(name, now)
        yield Feature(f"{name} over recent", now - level)
        yield Feature(f"{name} over usual", filled(now - mean(earlier)))
        yield Feature(f"{name} over latest", filled(now - earlier[:, 0]))
        yield Feature(f"{name} over previous", now - value[targets - 1])
        yield Feature(f"{name} over next", now - value[np.minimum(targets + 1, len(value) - 1)])
        if span >= _LONG_SPAN and len(history.seasons) > 1:
            smooth = means.mean(np.arange(1, len(value) + 1), span // 2)
            yield Feature(f"{name} smoothed", smooth[targets] - level)
        tracks.append(_Track(value, (value + smooth) / 2, is_category=False))
    if tracks:
        yield from _analogues(history, tracks)


def _analogues(history: History, tracks: list[_Track]) -> Features:
    """Means of earlier values in phase with the target, weighted by how alike the covariates were.

    One looks at the longest season's phase, and one at the shortest's over more cycles.
    """
    targets = history.targets
    far = history.in_phase(history.period, 2 * CYCLES)
    distances = sum(_distances(track.values, targets, far, track.is_category) for track in tracks)
    analogue = _weighted(history.values, far, 3 * distances, decay=0.85)
    yield history.estimate("analogue", analogue, prior=0)
    near = history.in_phase(min(history.seasons, default=1), _NEAR_CYCLES)
    distances = sum(
        _distances(track.smoothed, targets, near, track.is_category) for track in tracks
    )
    values = history.values - sum(history.patterns[1:])
    analogue = _weighted(values, near, 8 * distances / len(tracks), decay=0.96)
    yield history.estimate("near analogue", analogue, prior=0)


def _distances(value: Floats, targets: Ints, positions: Ints, is_category: bool) -> Floats:
    """A covariate's squared distance from its value at the target, scaled to a mean of 1."""
    squares = (at(value, positions) - value[targets, None]) ** 2
    if is_category:
        return np.asarray(squares > 0, dtype=float)
    typical = filled(mean(squares))[:, None]
    return np.asarray(squares / np.where(typical > 0, typical, 1))


def _weighted(values: Floats, positions: Ints, distances: Floats | float, decay: float) -> Floats:
    """The mean of the values at each row's positions, weighted by similarity and recency."""
    earlier = at(values, positions)
    weights = np.exp(-np.minimum(distances, 50)) * decay ** np.arange(positions.shape[1])
    weights = np.where(np.isnan(earlier), np.nan, weights)
    return mean(weights * earlier) / mean(weights)


def past(history: History, table: Floats, delays: Sequence[int], memory: int) -> Features:
    """The features of the covariates known only up to the origin.

    Args:
        history: The rows.
        table: The covariates, a row for each of the history's values.
        delays: For each column, how many steps later it shows in the series, or 0.
        memory: How many of the latest values a covariate's effect is estimated from.
    """
    if not table.shape[1]:
        return
    origins = history.origins
    span = history.span
    means = Trailing(table)
    departures = table - means.mean(np.arange(len(table)), 2 * span)
    spread = Trailing(np.abs(departures)).mean(origins, LONGEST_SPANS * span)
    level = means.mean(origins, 2 * span)
    spread = np.where(spread > 1e-9 * np.abs(level), spread, np.inf)
    last = np.arcsinh((table[origins - 1] - level) / spread)
    drift = np.arcsinh((level - means.mean(origins, 8 * span)) / spread)
    for index, delay in enumerate(delays):
        yield Feature(f"past {index} last", last[:, index])
        yield Feature(f"past {index} drift", drift[:, index])
        if delay:
            column = table[:, [index]]
            response = _Response(history, at(column, np.arange(len(table)) - delay), memory)
            causes = at(column, np.where(history.leads <= delay, history.targets - delay, -1))
            yield history.change(f"past {index} effect", response.effect_at_target(causes), prior=0)


def delays_of(pool: Sequence[Series], period: int) -> tuple[int, ...]:
    """For each past covariate, the delay at which its changes correlate most with the series'.

    It is 0 if no correlation is significant. The changes are taken after seasonal differences.
    """
    if not pool[0].past.shape[1]:
        return ()
    sums = np.zeros((_LONGEST_DELAY, pool[0].past.shape[1]))
    counts = np.zeros((_LONGEST_DELAY, 1))
    for series in pool[:: len(pool) // _DELAY_SERIES + 1]:
        table = np.column_stack([series.values, series.past])[-_DELAY_VALUES:]
        changes = np.diff(table[period:] - table[:-period] if period > 1 else table, axis=0)
        if len(changes) < 2:
            continue
        changes /= np.where(changes.std(axis=0) > 0, changes.std(axis=0), np.inf)
        for delay in range(1, min(_LONGEST_DELAY, len(changes) - 1) + 1):
            sums[delay - 1] += changes[delay:, 0] @ changes[:-delay, 1:]
            counts[delay - 1] += len(changes) - delay
    scores = np.abs(sums) / np.sqrt(np.maximum(counts, 1))
    delays = (scores.argmax(axis=0) + 1) * (scores.max(axis=0) > _DELAY_STANDARD_ERRORS)
    return tuple(delays.tolist())


def static(values: Floats, columns: Sequence[Column], rows: int, no_category: float) -> Features:
    """The covariates that are constant within the series, repeated for each row."""
    for name, _, indices in _groups(columns):
        yield from _as_given(f"static {name}", np.tile(values[indices], (rows, 1)), no_category)
