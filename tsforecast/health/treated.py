"""A series under a study's rules: what models see at each origin, and what forecasts may be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.series import Series, by_seasons
from tsforecast.health.diagnosis import Diagnosis
from tsforecast.health.edits import Edit, usual_values
from tsforecast.health.panel import SharedFalls
from tsforecast.health.plausibility import plausible_range
from tsforecast.health.rules import Rules

_DOUBT = 0.25  # the chance that an odd last value is the new level, or that a closure goes on


class Treated:
    """One series with its diagnosis. With the default rules, every method changes nothing."""

    def __init__(self, series: Series, rules: Rules, shared: SharedFalls | None = None) -> None:
        self.series, self.rules = series, rules
        self.diagnosis = Diagnosis(series, rules, shared)
        # Every trial asks for the same limits.
        self._limits: dict[tuple[bytes, int], tuple[Floats, Floats]] = {}

    def history(self, needed: int = 1, window: int | None = None) -> Series:
        """What a model that needs `needed` values sees at the series' end."""
        history = self.seen_at(len(self.series), needed)
        return history.between(max(len(history) - window, 0), len(history)) if window else history

    def seen_at(self, origin: int, needed: int = 1) -> Series:
        """The series as decided at an origin. It may start later, and is not cut at its end."""
        series, launch = self._edited(origin), self._launch(origin)
        if not launch:
            return series
        start = max(min(launch, origin - needed), 0)
        if start < launch:
            # Too new for the model, so it gets stand-ins for the values before the launch.
            values, since_launch = series.values.copy(), series.values[launch:origin]
            if len(since_launch) >= series.season:
                since_launch = since_launch[::-1]  # so that its pattern runs on backwards
            values[:launch] = usual_values(since_launch, series.season, launch)[::-1]
            series = replace(series, values=values)
        return series.between(start, len(series))

    def groups(self, origins: Ints, needed: int) -> Iterator[tuple[Ints, Series]]:
        """Split ascending origins into runs that see the same series, each with that series."""
        if not self._edits:
            yield origins, self.series
            return

        def decisions(origin: int) -> tuple[object, ...]:
            padded = origin - self._launch(origin) < needed
            return origin if padded else None, *(e for e in self._edits if e.holds(origin))

        for _, run in groupby(origins.tolist(), decisions):
            group = np.array(list(run))
            yield group, self.seen_at(int(group[0]), needed)

    @cached_property
    def cleaned(self) -> Series:
        """The series at its full length, with the values replaced at its end as filled gaps."""
        return self._edited(len(self.series))

    def limit(self, forecasts: Floats, origins: Ints, gap: int = 0) -> Floats:
        """Apply the limits to forecasts with a row for each origin, or all from one origin."""
        if not (self.rules.treatments or self.rules.bounds):
            return forecasts
        low, high = self._limits_at(origins, gap + forecasts.shape[1])
        forecasts = forecasts.clip(low[:, gap:], high[:, gap:])
        if self._on("limits") and (rising := self.diagnosis.running_total[origins]).any():
            forecasts = np.where(rising[:, None], np.maximum.accumulate(forecasts, 1), forecasts)
        return forecasts

    def limit_quantiles(
        self, quantiles: Floats, probabilities: Floats, gap: int = 0, origin: int | None = None
    ) -> Floats:
        """Widen quantiles where the data leaves a doubt, and apply the limits to them.

        Args:
            quantiles: Of the forecast from one origin, shaped (probabilities, lead times).
            probabilities: Each row's, between 0 and 1, in any order.
            gap: The lead times before the first column.
            origin: By default the series' end.
        """
        series, end = self.series, origin or len(self.series)
        if not (self.rules.treatments or self.rules.bounds) or not len(quantiles):
            return quantiles
        lower, leads = probabilities[:, None] < _DOUBT, gap + 1 + np.arange(quantiles.shape[1])
        for edit in self._edits:
            if not edit.holds(end) or edit.stop < end or edit.kind in ("launch", "gaps"):
                continue
            actual, usual = series.values[end - 1], edit.values[end - 1 - edit.start]
            if actual <= usual:
                share = max(actual, 0) / usual if usual > 0 else 1
                quantiles = np.where(lower, np.minimum(quantiles, quantiles * share), quantiles)
            else:
                upper = probabilities[:, None] > 1 - _DOUBT
                quantiles = np.where(upper, quantiles + actual - usual, quantiles)
        quantiles = self.limit(quantiles, np.array([end]), gap)
        if self._on("discontinued") and (closure := self.diagnosis.closure_at(end)):
            # The longer a closure has lasted, the less likely it is to end soon.
            length = end - closure.start
            reopens = leads / (leads + length) / (2 if self.diagnosis.has_stopped(end) else 1)
            filled = np.r_[series.values[: closure.start], closure.values[:length]]
            usual_path = usual_values(filled, series.season, int(leads[-1]))[gap:]
            low, high = self.bounds
            upper = probabilities[:, None] > np.maximum(1 - reopens, 0.5)
            quantiles = np.where(
                upper, np.maximum(quantiles, usual_path.clip(low, high)), quantiles
            )
        return quantiles

    def is_held(self, forecast: Floats, gap: int = 0) -> bool:
        """Whether a forecast from the series' end finishes on one of its limits."""
        low, high = self._limits_at(np.array([len(self.series)]), gap + len(forecast))
        return forecast[-1] in (0, low[0, -1], high[0, -1])

    def explodes(self, forecasts: Floats, origin: int, gap: int = 0) -> Bools:
        """Which rows of forecasts from one origin lie far outside all history, with no reason."""
        return np.asarray((self._within_reason(forecasts, origin, gap) != forecasts).any(axis=1))

    def combine(
        self, weights: Sequence[float], forecasts: Floats, origins: Ints, gap: int = 0
    ) -> Floats:
        """Average forecasts shaped (members, origins, lead times), without those that explode.

        Where all do, their average is cut back to the plausible range.
        """
        combined = np.asarray(np.average(forecasts, axis=0, weights=weights))
        for row, origin in enumerate(origins.tolist() if self._on("explosions") else ()):
            sound = ~self.explodes(forecasts[:, row], origin, gap)
            if not sound.any():
                combined[row] = self._within_reason(combined[row], origin, gap)
            elif not sound.all():
                kept = np.asarray(weights)[sound]
                combined[row] = np.average(forecasts[sound, row], axis=0, weights=kept)
        return self.limit(combined, origins, gap)

    def _within_reason(self, forecasts: Floats, origin: int, gap: int) -> Floats:
        values = self.series.values[:origin]
        if values.min() <= forecasts.min() and forecasts.max() <= values.max():
            return forecasts
        # The user's own values count, so a forecast is never blamed for following them.
        low, high = plausible_range(self.series.head(origin), gap + forecasts.shape[-1])
        return forecasts.clip(low, high)

    def _on(self, treatment: str) -> bool:
        return treatment in self.rules.treatments

    @cached_property
    def _edits(self) -> list[Edit]:
        if not self.rules.treatments:
            return []
        return [edit for edit in self.diagnosis.edits if self._on(edit.kind)]

    def _launch(self, origin: int) -> int:
        launches = (e.stop for e in self._edits if e.kind == "launch" and e.holds(origin))
        return max(launches, default=0)

    def _edited(self, origin: int) -> Series:
        series, edits = self.series, [edit for edit in self._edits if edit.holds(origin)]
        if not edits:
            return series
        values, observed = series.values.copy(), series.observed.copy()
        for edit in edits:
            values[edit.start : edit.stop], observed[edit.start : edit.stop] = edit.values, False
        # A gap repeats the value before it, which may just have been replaced.
        latest = np.maximum.accumulate(np.where(series.observed, np.arange(len(series)), 0))
        repeats = (series.values == series.values[latest]) & (values == series.values)
        values = np.where(repeats, values[latest], values)
        return replace(series, values=values, observed=observed)

    @property
    def bounds(self) -> tuple[float, float]:
        """The study's, with infinity for one that is not set."""
        low, high = self.rules.bounds or (None, None)
        return -np.inf if low is None else low, np.inf if high is None else high

    def _limits_at(self, origins: Ints, max_lead: int) -> tuple[Floats, Floats]:
        """The lowest and highest forecast, each shaped (origins, lead times)."""
        key = (origins.tobytes(), max_lead)
        if key in self._limits:
            return self._limits[key]
        found, rules = self.diagnosis, self.rules
        low, high = np.full((len(origins), 1), -np.inf), np.full((len(origins), 1), np.inf)
        if self._on("limits"):
            if rules.nonnegative:
                low[found.rare_returns[origins]] = 0
            if rules.bounds is None:
                high[found.percentage[origins]] = 100
            rising = found.running_total[origins]
            low[rising] = self.series.values[origins[rising] - 1, None]
        zero = np.zeros((len(origins), max_lead), dtype=bool)
        if self._on("structural_zeros"):
            zero |= found.always_zero(origins, max_lead)
        if self._on("discontinued"):
            zero |= found.still_closed(origins, max_lead)
        if zero.any():
            low, high = np.where(zero, 0, low), np.where(zero, 0, high)
        low, high = (np.broadcast_to(each.clip(*self.bounds), zero.shape) for each in (low, high))
        self._limits[key] = low, high
        return low, high


@dataclass(frozen=True)
class _CleanPeer:
    """The first step for each series of a pool: it is cleaned as at its own last value."""

    rules: Rules
    by_id: dict[str, Treated] = field(compare=False, repr=False)

    def __call__(self, peer: Series) -> Series:
        treated = self.by_id[peer.id]
        end = peer.offset + len(peer)
        seen = treated.seen_at(end - treated.series.offset)
        return seen.between(max(peer.offset - seen.offset, 0), end - seen.offset)


def treat(linked: Sequence[Series], rules: Rules) -> tuple[Treated, ...]:
    """Put the series that `link` gave under the rules, and with them what pooled models see."""
    treated = {t.series.id: t for group in by_seasons(linked) for t in _treat_panel(group, rules)}
    return tuple(treated[series.id] for series in linked)


def _treat_panel(linked: Sequence[Series], rules: Rules) -> tuple[Treated, ...]:
    shared = SharedFalls(linked)
    every = tuple(Treated(series, rules, shared) for series in linked)
    if not rules.treatments or (panel := linked[0]._panel) is None:
        return every
    alone = {own.series.id: Treated(panel.members[own.series.id], rules, shared) for own in every}
    panel = replace(panel, steps=(_CleanPeer(rules, alone), *panel.steps))
    for own in every:
        own.series, own.diagnosis = (
            replace(own.series, _panel=panel),
            alone[own.series.id].diagnosis,
        )
    return every
