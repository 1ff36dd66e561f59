"""Cleaning: what models see of each series, as it would have been decided at each origin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from tsforecast._base import progress
from tsforecast._base.arrays import Ints
from tsforecast._base.panel import Panel, by_seasons, link
from tsforecast._base.series import Peers, Series
from tsforecast.health.diagnosis import Diagnosis
from tsforecast.health.edits import Edit, usual_values
from tsforecast.health.outliers import SharedFalls
from tsforecast.health.rules import Rules


@dataclass(eq=False)
class CleanedSeries:
    """One series with its diagnosis. With the default rules, models see it as it is."""

    series: Series
    rules: Rules
    diagnosis: Diagnosis
    window: int | None = None
    """How many of its latest values a fit uses, or None for all."""
    hindsight: int = 0
    """Outliers that proved to be real by this origin are replaced at no origin."""

    @cached_property
    def edits(self) -> list[Edit]:
        """Those that the rules switch on."""
        treatments = self.rules.treatments
        return [
            edit
            for edit in (self.diagnosis.edits if treatments else [])
            if edit.kind in treatments and (edit.kind != "outliers" or edit.until > self.hindsight)
        ]

    def history(self, needed: int = 1, origin: int | None = None) -> Series:
        """What a model that needs `needed` values is fitted on at an origin, by default the end."""
        origin = origin or len(self.series)
        seen = self.seen_at(origin, needed)
        stop = origin - (seen.offset - self.series.offset)
        return seen.between(max(stop - self.window, 0) if self.window else 0, stop)

    def seen_at(self, origin: int, needed: int = 1) -> Series:
        """The series as decided at an origin. It may start later, and is not cut at the origin."""
        if not self.edits:
            return self.series
        series = self.edited(origin)
        launch = self._launch(origin)
        start = max(min(launch, origin - needed), 0)
        if start < launch:
            # Too new for the model, so it gets stand-ins for the values before the launch.
            values = series.values.copy()
            since_launch = series.values[launch:origin]
            if len(since_launch) >= series.season:
                since_launch = since_launch[::-1]  # so that its pattern runs on backwards
            values[:launch] = usual_values(since_launch, series.season, launch)[::-1]
            series = series._with(values=values)
        return series.between(start, len(series))

    def views(self, origins: Ints, needed: int = 1) -> Iterator[tuple[Series, Ints]]:
        """Split ascending origins into runs that see the same series.

        Yields each such series, and the run's origins as positions in it.
        """
        if not self.edits:
            yield self.series, origins
            return

        def decisions(origin: int) -> tuple[object, ...]:
            is_padded = origin - self._launch(origin) < needed
            return origin if is_padded else None, *(e for e in self.edits if e.holds(origin))

        for _, run in groupby(origins.tolist(), decisions):
            alike = np.array(list(run))
            seen = self.seen_at(int(alike[0]), needed)
            yield seen, alike - (seen.offset - self.series.offset)

    def edited(self, origin: int) -> Series:
        """The series at its full length. What is replaced at this origin counts as a filled gap."""
        series = self.series
        edits = [edit for edit in self.edits if edit.holds(origin)]
        if not edits:
            return series
        values = series.values.copy()
        observed = series.observed.copy()
        for edit in edits:
            values[edit.start : edit.stop] = edit.values
            observed[edit.start : edit.stop] = False
        # A gap repeats the value before it, which may just have been replaced.
        latest = np.maximum.accumulate(np.where(series.observed, np.arange(len(series)), 0))
        repeats = (series.values == series.values[latest]) & (values == series.values)
        return series._with(values=np.where(repeats, values[latest], values), observed=observed)

    def _launch(self, origin: int) -> int:
        launches = (e.stop for e in self.edits if e.kind == "launch" and e.holds(origin))
        return max(launches, default=0)


@dataclass(frozen=True)
class _CleanPeer:
    """The first step for each series of a pool: it is cleaned as at its own last value."""

    rules: Rules
    by_id: dict[str, CleanedSeries] = field(compare=False, repr=False)

    def __call__(self, peer: Series) -> Series:
        cleaned = self.by_id[peer.id]
        end = peer.offset + len(peer)
        seen = cleaned.seen_at(end - cleaned.series.offset)
        return seen.between(max(peer.offset - seen.offset, 0), end - seen.offset)


class CleanedPanel:
    """A study's series under its rules. Indexing or iterating gives each `CleanedSeries`.

    Global models learn from the series of `pool`, or without one from these.
    """

    def __init__(
        self,
        cleaned: Sequence[CleanedSeries],
        pool: "CleanedPanel | None" = None,
        panel: Panel | None = None,
    ) -> None:
        self.pool = pool
        self._cleaned = tuple(cleaned)
        self.rules = cleaned[0].rules
        self.panel = panel or Panel(each.series for each in cleaned)
        windows = {each.series.id: each.window for each in cleaned}
        linked = self.panel.series if pool else link(self.panel.series, windows)
        self._peers = {each.seasons: each._panel for each in linked}
        self._in_hindsight: dict[bytes, CleanedPanel] = {}

    def __len__(self) -> int:
        return len(self._cleaned)

    def __iter__(self) -> Iterator[CleanedSeries]:
        return iter(self._cleaned)

    def __getitem__(self, index: int) -> CleanedSeries:
        return self._cleaned[index]

    def diagnose(self) -> None:
        """Diagnose every series now. Done before the panel is sent, it spares each worker that."""
        for cleaned in progress.counted(self._cleaned, "series"):
            cleaned.edits  # noqa: B018 (the property keeps its result)
        if self.pool:
            self.pool.diagnose()

    @cached_property
    def last_time(self) -> int:
        """The latest of any series, on the clock that they share."""
        return max(int(series.clock[-1]) for series in self.panel)

    @cached_property
    def uncleaned(self) -> "CleanedPanel":
        """The same series as they are, under the study's bounds."""
        if not self.rules.treatments:
            return self
        rules = replace(self.rules, treatments=())
        cleaned = [replace(each, rules=rules) for each in self._cleaned]
        return CleanedPanel(cleaned, self.pool and self.pool.uncleaned, self.panel)

    def in_hindsight(self, stops: Ints) -> "CleanedPanel":
        """The same series, which keep at every origin the outliers that they keep at `stops`."""
        key = stops.tobytes()
        if key not in self._in_hindsight:
            pairs = zip(self._cleaned, stops.tolist(), strict=True)
            cleaned = [replace(each, hindsight=stop) for each, stop in pairs]
            self._in_hindsight[key] = CleanedPanel(cleaned, self.pool, self.panel)
        return self._in_hindsight[key]

    def peers(self, cutoff: int | None = None) -> dict[tuple[int, ...], Peers | None]:
        """By a series' seasons, what a global model learns from in one backtest or final fit.

        `cutoff` is the time of a final fit.
        """
        if self.pool:
            return dict.fromkeys(self._peers) | self.pool.peers(cutoff)
        steps = (self._clean_peer,) if self.rules.treatments else ()
        return {
            seasons: peers and replace(peers, steps=steps, cutoff=cutoff, fits={})
            for seasons, peers in self._peers.items()
        }

    @cached_property
    def _clean_peer(self) -> _CleanPeer:
        return _CleanPeer(self.rules, {each.series.id: each for each in self._cleaned})


def clean(
    collection: Sequence[Series],
    rules: Rules,
    windows: Sequence[int | None] | None = None,
    pool: CleanedPanel | None = None,
) -> CleanedPanel:
    """Put series under a study's rules. `windows` says how many values of each a fit uses.

    With a `pool`, its series alone are learned from, so that none of these affects another.
    """
    groups = by_seasons(pool.panel if pool else collection)
    falls = {group[0].seasons: SharedFalls(group) for group in groups}
    cleaned = []
    for series, window in zip(collection, windows or [None] * len(collection), strict=True):
        its_rules = _for_sum(rules, series._node.parts) if series._node else rules
        diagnosis = Diagnosis(series, its_rules, falls.get(series.seasons, SharedFalls(())))
        cleaned.append(CleanedSeries(series, its_rules, diagnosis, window))
    return CleanedPanel(cleaned, pool)


def clean_with_sample(
    collection: Sequence[Series], rules: Rules, windows: Sequence[int | None], ids: Sequence[str]
) -> CleanedPanel:
    """As `clean`, with the series of these ids as the pool, if there are any."""
    index_of = {series.id: index for index, series in enumerate(collection)}
    indexes = [index_of[name] for name in ids if name in index_of]
    if not indexes:
        return clean(collection, rules, windows)
    pool = clean([collection[i] for i in indexes], rules, [windows[i] for i in indexes])
    return clean(collection, rules, windows, pool)


def _for_sum(rules: Rules, parts: int) -> Rules:
    """The study's bounds are those of one bottom series. Any number of the parts may have begun."""
    if rules.bounds is None:
        return rules
    low, high = rules.bounds
    return replace(rules, bounds=(low and min(low, parts * low), high and max(high, parts * high)))
