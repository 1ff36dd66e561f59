"""Put a saved model's observations in front of the newer rows that continue them.

This happens before any series is sorted or filled, so that gaps, zeros and clock changes come out
as they would from one file with all the rows.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.messages import names, option, quote, some
from tsforecast._base.series import Series
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.columns.layouts import Observations, RawSeries
from tsforecast.data.covariates.encoding import CovariateColumn
from tsforecast.data.dataset import Dataset
from tsforecast.data.series.by_schema import COUNTED
from tsforecast.data.series.sorting import skipped_by_clocks
from tsforecast.data.series.zeros import last_time
from tsforecast.data.spec import DataSpec, listed
from tsforecast.data.time.calendar import Calendar, Zone
from tsforecast.data.time.frequency import spacing_of

_EXAMPLES = 3


@dataclass
class Continuation:
    """Adds saved rows to a table's observations. They are numbered on from the table's last."""

    like: Dataset
    table_rows: int
    _added: list[tuple[Series, Calendar, Ints]] = field(default_factory=list)
    _count: int = 0

    def join(self, observations: Observations, spec: DataSpec, notes: list[str]) -> None:
        like, times = self.like, observations.times
        if times is None or times.dated != like.calendars[0].dated:
            return
        if not times.dated and not times.read_as == like.schema.read_as == COUNTED:
            return
        saved = {s.id: (s, c) for s, c in zip(like.series, like.calendars, strict=True)}
        zone = next((calendar.zone for calendar in like.calendars if calendar.zone), None)
        if zone and times.utc_offsets is None:
            times = replace(times, utc_offsets=_offsets_at(times.ticks, zone), zone=zone.name)
        last_series, last_calendar = max(saved.values(), key=lambda pair: _end(*pair))
        # If the file follows the saved data, a series that starts late in it has missing values.
        follows = _follows(int(_instants(times, last_calendar).min()), last_series, last_calendar)
        if spec.absent == "zero":
            _add_series_without_rows(observations, spec, list(saved), notes)
        instants = {has: _instants(times, c) for has, c in _by_zone(like.calendars).items()}
        joined = []
        for raw in observations.raw_series:
            if raw.id not in saved or raw.time_indices is None:
                continue
            series, calendar = saved[raw.id]
            own = instants[calendar.zone is not None][raw.time_indices]
            valued = own[~np.isnan(raw.values)]
            if len(valued) and valued.min() <= calendar.listed[0]:
                continue
            # A row without a value does not erase a saved one, unless newer values precede it.
            keep = own > _end(series, calendar)
            if len(valued):
                keep |= own >= valued.min()
                bridged = follows or spec.absent == "zero"
                if not (bridged or _follows(int(own[keep].min()), series, calendar)):
                    continue
            before = self._prepend(raw, keep, own[keep], (series, calendar), len(times.ticks))
            joined.append((raw.id, before, calendar))
        if not joined:
            return
        observations.times = self._extended(times)
        if spec.absent == "zero":
            ends = (observations.zeros_until, last_time(observations))
            observations.zeros_until = max(end for end in ends if end is not None)
        starts = [
            f"{quote(id)} ({before:,} before {calendar.labels(np.array([before]))[0]})"
            for id, before, calendar in joined[:_EXAMPLES]
        ]
        ids = some(starts, _EXAMPLES, len(joined))
        notes.append(f"The saved values were put in front of the new data for {ids}.")
        if spec.absent == "zero" and not follows:
            end = last_calendar.labels(np.array([len(last_series) - 1]))[0]
            notes.append(
                f"The saved data ends at {end}. The times from there to the first new row were "
                f"read as zero, as {option('absent')} says."
            )

    def add_covariates(self, covariates: list[CovariateColumn]) -> None:
        """Append the cells of the rows that `join` added."""
        for column in covariates if self._added else ():
            earlier = [_cells(series, column)[rows] for series, _, rows in self._added]
            column.cells = np.concatenate([column.cells, *earlier])

    def _prepend(
        self, raw: RawSeries, keep: np.ndarray, own: Ints, saved: tuple[Series, Calendar], at: int
    ) -> int:
        """Add the saved rows outside the times `own`. Returns how many values come before."""
        series, calendar = saved
        planned = any(covariate.known for covariate in self.like.inputs)
        positions = np.arange(len(series.known) if planned else len(series))
        times = calendar.times(positions)
        early = times < own.min() if len(own) else positions >= 0
        # Saved covariates that reach beyond the new rows still give the future.
        late = times > own.max() if len(own) and planned else np.zeros_like(early)
        values = np.full(len(positions), np.nan)
        values[: len(series)] = np.where(series.observed, series.values, np.nan)
        numbers = self._count + np.arange(early.sum() + late.sum())
        assert raw.time_indices is not None

        def around(new: np.ndarray, old: np.ndarray) -> np.ndarray:
            return np.concatenate([old[: early.sum()], new[keep], old[early.sum() :]])

        raw.values = around(raw.values, np.r_[values[early], np.full(late.sum(), np.nan)])
        raw.rows = around(raw.rows, self.table_rows + numbers)
        raw.time_indices = around(raw.time_indices, at + numbers)
        self._added.append((series, calendar, np.r_[positions[early], positions[late]]))
        self._count += len(numbers)
        return min(int(early.sum()), len(series))

    def _extended(self, times: ParsedTimes) -> ParsedTimes:
        local = [calendar.local_times(rows) for _, calendar, rows in self._added]
        offsets = times.utc_offsets
        if offsets is not None:
            earlier = [
                c.zone.utc_offset(c.times(rows)) if c.zone else np.full(len(rows), offsets[0])
                for _, c, rows in self._added
            ]
            offsets = np.concatenate([offsets, *earlier])
        unit = self._added[0][1].unit
        return replace(
            times,
            ticks=np.concatenate([times.ticks, *local]),
            utc_offsets=offsets,
            unit=unit if unit in ("Y", "M") else None,
            summaries=None,
        )


def _add_series_without_rows(
    observations: Observations, spec: DataSpec, saved: list[str], notes: list[str]
) -> None:
    """In a log of sales, a series without a row sold nothing."""
    given = {raw.id: raw for raw in observations.raw_series}
    wanted = set(map(str, listed(spec.series))) or set(saved)
    absent = [id for id in saved if id not in given and id in wanted]
    # With known covariates, every series that is to be forecast has rows.
    if not absent or spec.exogenous.known or not observations.roles.get("id"):
        return
    nothing = np.empty(0, dtype=np.int64)
    given |= {id: RawSeries(id, np.empty(0), nothing, nothing) for id in absent}
    observations.raw_series = [given[id] for id in dict.fromkeys([*saved, *given]) if id in given]
    notes.append(
        f"There are no new rows for {names(absent)}, which counts as zero. If the data covers only "
        f"some of the series, name them with {option('series')}."
    )


def _by_zone(calendars: tuple[Calendar, ...]) -> dict[bool, Calendar]:
    return {calendar.zone is not None: calendar for calendar in calendars}


def _instants(times: ParsedTimes, calendar: Calendar) -> Ints:
    """The times in the calendar's form: UTC if it has a zone."""
    has_zone = calendar.zone is not None and times.utc_offsets is not None
    return times.ticks - times.utc_offsets if has_zone else times.ticks  # type: ignore[operator]


def _offsets_at(local: Ints, zone: Zone) -> Ints:
    return zone.utc_offset(local - zone.utc_offset(local))


def _end(series: Series, calendar: Calendar) -> int:
    return int(calendar.times(np.array([len(series) - 1]))[0])


def _follows(first: int, series: Series, calendar: Calendar) -> bool:
    """Whether no period lies between the series' end and this time."""
    if calendar.position(first) <= len(series) + calendar.open_steps(len(series), 1)[0]:
        return True
    end, following = calendar.times(len(series) + np.array([-1, 0]))
    is_local = calendar.dated and calendar.zone is None
    if is_local and skipped_by_clocks(np.array([end, first]), following - end)[0]:
        return True
    if not spacing_of(calendar).by_observation:
        return False
    # Such data skips holidays, so a pause is a gap only if it is longer than any before it.
    times = calendar.times(np.arange(len(series)))
    return bool(first - times[-1] <= np.diff(times).max(initial=0))


def _cells(series: Series, column: CovariateColumn) -> Floats:
    """A saved covariate as it was before it was encoded, for each row of `series.known`."""
    covariate = column.encoding
    block, described = (
        (series.known, series.known_columns)
        if covariate.known
        else (series.past, series.past_columns)
    )
    first = described.index(covariate.columns[0])
    encoded = block[:, first : first + covariate.width]
    cells = np.full(max(len(series.known), len(series)), np.nan)
    is_category = np.where(encoded.any(axis=1), encoded.argmax(axis=1), -1)
    cells[: len(encoded)] = is_category if covariate.categories else encoded[:, 0]
    return cells
