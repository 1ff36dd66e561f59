"""Forecasts series before their first value.

A launch gets the mean forecast of the series that are like it, times what earlier launches reached
of that mean at the same age. Their scatter gives its intervals, by Student's t on the log scale.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.messages import names
from tsforecast._base.notes import note
from tsforecast.data import Dataset
from tsforecast.data.dataset import ends_in_zeros
from tsforecast.evaluation.intervals.distribution import tails
from tsforecast.forecast.likeness import Likeness, departures, offsets, weighted_mean

_LATE = 0.1  # share of the data's span; a series that begins after it counts as a launch
_FEWEST_LAUNCHES = 3  # with fewer, held-out series are the evidence
_MOST_BACKTESTS = 200  # series, which bounds the time
_RECENT = 52  # periods, on which the traits' strengths are chosen
_MOST_GROWTH = 10  # times the largest value of any series, where the tails of t are cut
PATHS = 2000  # behind a launch's quantiles


@dataclass(frozen=True)
class _History:
    """The bottom series side by side, with NaN before their first sale and after their last."""

    values: Floats
    """Shaped (series, open times)."""
    starts: Ints
    is_running: Bools

    @classmethod
    def of(cls, dataset: Dataset, latest: int, ages: int) -> Self:
        step = dataset.calendars[latest].step
        indexes = [i for i in range(dataset.bottom_count) if dataset.calendars[i].step == step]
        chosen = [dataset.series[index] for index in indexes]
        clock = np.unique(np.concatenate([series.clock[series.observed] for series in chosen]))
        values = np.full((dataset.bottom_count, len(clock)), np.nan)
        is_running = np.zeros(len(values), dtype=bool)
        for index, series in zip(indexes, chosen, strict=True):
            is_kept = series.observed.copy()
            sales = np.flatnonzero(series.values)
            if series.clock[0] <= clock[0]:  # zeros may stand for the time before its launch
                is_kept[: sales[0] if len(sales) else None] = False
            has_ended = ends_in_zeros(series, ages) and index != latest
            if has_ended:
                is_kept[sales.max(initial=-1) + 1 :] = False
            values[index, np.searchsorted(clock, series.clock[is_kept])] = series.values[is_kept]
            is_running[index] = series.clock[-1] >= clock[-1] and not has_ended
        return cls(values, np.isnan(values).argmin(axis=1), is_running)

    @property
    def is_signed(self) -> bool:
        return bool((self.values < 0).any())


@dataclass(frozen=True)
class _Evidence:
    """What backtests show, with a column for each age."""

    ramp: Floats
    """A launch's mean as a multiple of that of its likes, or with signed data, less that."""
    departures: Floats
    """A row for each backtest."""
    counts: Ints
    """The independent ones. A new product in several shops is one."""
    is_real: bool
    """Whether they are of real launches, and not of held-out series."""

    @classmethod
    def of(cls, history: _History, likeness: Likeness, ages: int) -> Self:
        late = np.flatnonzero(history.starts > _LATE * history.values.shape[1])
        late = late[np.argsort(history.starts[late], kind="stable")][-_MOST_BACKTESTS:]
        real = cls._backtested(history, likeness, late, ages, is_real=True)
        if real.counts[0] >= _FEWEST_LAUNCHES:
            return real
        return cls._backtested(history, likeness, _sample(history.is_running), ages, is_real=False)

    @classmethod
    def _backtested(
        cls, history: _History, likeness: Likeness, targets: Ints, ages: int, is_real: bool
    ) -> Self:
        actual = np.full((len(targets), ages), np.nan)
        expected = actual.copy()
        for row, target in enumerate(targets.tolist()):
            start = history.starts[target] if is_real else max(history.values.shape[1] - ages, 0)
            window = history.values[:, start : start + ages]
            donors = history.starts < start if is_real else history.is_running
            weights = likeness.weights(targets[[row]], donors & ~np.isnan(window).all(axis=1))
            actual[row, : window.shape[1]] = window[target]
            expected[row, : window.shape[1]] = weighted_mean(weights[0], window)
        found = departures(actual, expected, history.is_signed)
        is_known = ~np.isnan(found)
        kinds = likeness.traits[likeness.is_unseen][:, targets].T
        kinds = kinds if likeness.is_unseen.any() else targets[:, None].astype(float)
        counts = np.array([len(np.unique(kinds[known], axis=0)) for known in is_known.T])
        ramp = np.full(ages, 0.0 if history.is_signed else 1.0)
        if is_real and history.is_signed:
            ramp = weighted_mean(np.ones(len(found)), found)
        elif is_real:
            shares = np.where(is_known, [actual, expected], 0) / offsets(expected).clip(1e-300)
            ramp = shares[0].sum(axis=0) / shares[1].sum(axis=0).clip(1e-300)
        # An age that too few have reached takes the nearest that enough have.
        enough = np.flatnonzero(counts >= min(_FEWEST_LAUNCHES, counts.max()))
        nearest = enough[np.abs(np.arange(ages)[:, None] - enough).argmin(axis=1)]
        return cls(ramp[nearest], found[:, nearest], counts[nearest], is_real)

    def draw(self, paths: int, seed: int, kind: int) -> Floats:
        """Departures of a new launch. All launches share the error of the mean and of the scale."""
        from scipy.special import chdtri

        known = (~np.isnan(self.departures)).sum(axis=0)
        mean = weighted_mean(np.ones(len(self.departures)), self.departures)
        freedom = np.where(self.counts > 1, self.counts - 1, np.nan)
        scatter = np.nan_to_num(self.departures - mean) * np.sqrt(self.counts / freedom / known)
        shared = np.random.default_rng([seed, 0, 1])
        scales = np.sqrt(freedom / chdtri(freedom, shared.random((paths, 1))))
        errors = np.random.default_rng([seed, kind, 2]).normal(size=(paths, len(scatter))) @ scatter
        errors += shared.normal(size=(paths, len(scatter))) @ scatter / np.sqrt(self.counts)
        return np.asarray(mean + scales * errors)


def _sample(is_chosen: Bools) -> Ints:
    return np.random.default_rng(0).permutation(np.flatnonzero(is_chosen))[:_MOST_BACKTESTS]


class LaunchModel:
    """Of a dataset's launches, in their order.

    Args:
        dataset: Data that has launches.
        gap: The lead times that the study skips.
        horizon: The rows of each series' forecast.
        bounds: The study's lowest and highest value.
    """

    def __init__(
        self, dataset: Dataset, gap: int, horizon: int, bounds: Sequence[float | None] | None
    ) -> None:
        self._dataset = dataset
        bottom = dataset.series[: dataset.bottom_count]
        self._latest = max(
            range(len(bottom)), key=lambda i: (bottom[i].clock[-1], bottom[i].values[-1] != 0)
        )
        history = _History.of(dataset, self._latest, gap + horizon)
        self._is_signed = history.is_signed
        self._is_whole = not np.nansum(history.values % 1)
        most = _MOST_GROWTH * np.nanmax(np.abs(history.values), initial=0)
        low, high = bounds or (None, None)
        least = -most if self._is_signed else 0
        self._limits = (least if low is None else max(low, least), most if high is None else high)

        calendar = dataset.calendars[self._latest]
        end = len(bottom[self._latest])
        times = calendar.local_times(end + calendar.open_steps(end, gap + horizon))
        firsts = np.array([launch.first for launch in dataset.launches.values()])
        self._ages = (
            np.cumsum(
                [calendar.rule.between(np.full(len(times), first), times) >= 0 for first in firsts],
                1,
            )[:, gap:]
            - 1
        )

        untuned = Likeness.of(dataset)
        recent = history.values[:, -_RECENT:]
        tried: dict[bytes, tuple[Likeness, _Evidence]] = {}
        kinds: dict[object, int] = {}
        self._evidence = []
        self._kinds = []
        self.weights = np.zeros((len(firsts), len(bottom)))
        for row, launch in enumerate(range(len(bottom), len(bottom) + len(firsts))):
            is_unseen = untuned.unseen(launch, history.is_running)
            if is_unseen.tobytes() not in tried:
                likeness = replace(untuned, is_unseen=is_unseen).tuned(
                    _sample(history.is_running), history.is_running, recent, self._is_signed
                )
                evidence = _Evidence.of(history, likeness, gap + horizon)
                tried[is_unseen.tobytes()] = (likeness, evidence)
            likeness, evidence = tried[is_unseen.tobytes()]
            self.weights[row] = likeness.nearest(launch, history.is_running)
            self._evidence.append(evidence)
            # A new product's shops succeed or fail together.
            kind = untuned.traits[is_unseen, launch].tobytes() or launch
            self._kinds.append(kinds.setdefault(kind, len(kinds)))

    def note(self, known: Collection[str]) -> None:
        """Say what the forecasts of the launches rest on, apart from the `known` ones."""
        by_basis: dict[str, list[str]] = {}
        for id, evidence in zip(self._dataset.launches, self._evidence, strict=True):
            basis = f"Level and intervals come from {evidence.counts[0]} earlier launches."
            if not evidence.is_real:
                basis = (
                    "Too few series begin late to show how launches go, so it starts at their "
                    "level, and the intervals come from held-out series."
                )
            if id not in known:
                by_basis.setdefault(basis, []).append(id)
        for basis, alike in by_basis.items():
            text = f"Series {names(alike)}: no values yet, so each is forecast from those like it."
            note(f"{text} {basis}", code="launches", series=alike)

    def paths(
        self, drawn: Iterable[tuple[int, Floats]], number: int, seed: int
    ) -> Iterator[Floats]:
        """Each launch's, shaped (number, horizon), from those of the series that have a weight."""
        expected = np.zeros((len(self.weights), number, self._ages.shape[1]))
        for index, paths in drawn:
            rows = np.flatnonzero(self.weights[:, index])
            expected[rows] += self.weights[rows, index, None, None] * paths
        for row, ages in enumerate(self._ages):
            found = self._evidence[row].draw(number, seed, self._kinds[row])[:, ages]
            paths = expected[row] + found
            if not self._is_signed:
                offset = offsets(expected[row].mean(axis=0).clip(0))
                paths = (expected[row] + offset) * np.exp(found.clip(max=50)) - offset
            paths = (paths.round() if self._is_whole else paths).clip(*self._limits)
            yield np.where(ages < 0, 0, paths)

    def added_to(self, table: pd.DataFrame, drawn: Iterable[tuple[int, Floats]]) -> pd.DataFrame:
        """The forecast table of all series, with the launches after them and in their totals."""
        horizon = self._ages.shape[1]
        columns = list(table.columns[2:])
        levels = np.array(list(map(_level, columns)))
        is_mean = np.isnan(levels)
        blocks = table[columns].to_numpy(dtype=float).reshape(-1, horizon, len(columns))
        by_id = dict(zip(table["unique_id"][::horizon], blocks, strict=True))
        expected = self.weights @ blocks[: self._dataset.bottom_count, :, 0]
        means: dict[str, Floats] = {}
        sums: dict[str, Floats] = {}
        launches = zip(self._dataset.launches.items(), self.paths(drawn, PATHS, 0), strict=True)
        for row, ((id, launch), paths) in enumerate(launches):
            ramp = self._evidence[row].ramp[self._ages[row]]
            mean = expected[row] + ramp if self._is_signed else expected[row] * ramp
            mean = np.where(self._ages[row] < 0, 0, mean.clip(*self._limits))
            for name in (id, *launch.totals):
                means[name] = means.get(name, 0) + mean
                sums[name] = sums.get(name, 0) + paths
        for name in self._dataset.forecast_ids:
            if name in sums:
                quantiles = np.quantile(sums[name], np.nan_to_num(levels), axis=0).T
                added = np.where(is_mean, means[name][:, None], quantiles)
                by_id[name] = _sum(by_id[name], added) if name in by_id else added
        times = table["ds"].to_numpy()[self._latest * horizon :][:horizon]
        ids = np.repeat(np.array(list(by_id), dtype=object), horizon)
        labels = np.r_[table["ds"].to_numpy(), np.tile(times, len(by_id) - len(blocks))]
        numbers = np.concatenate(list(by_id.values())).T
        return pd.DataFrame(
            {"unique_id": ids, "ds": labels, **dict(zip(columns, numbers, strict=True))}
        )


def _level(column: str) -> float:
    """The probability of a column of the forecast's table. NaN for a mean."""
    side, _, interval = column.partition("_")
    if interval:
        return tails(float(interval))[side == "hi"]
    return float(column[1:]) if column[0] == "q" else 0.5 if column == "median" else np.nan


def _sum(first: Floats, second: Floats) -> Floats:
    """Of two blocks of the table. Distances from the forecast add as independent errors do."""
    distances = np.array([first - first[:, :1], np.nan_to_num(second - second[:, :1])])
    squares = (distances * np.abs(distances)).sum(axis=0)
    return np.asarray(first[:, :1] + second[:, :1] + np.sign(squares) * np.sqrt(np.abs(squares)))
