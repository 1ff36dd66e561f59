"""The pipeline from a table to a `Dataset`, with the decisions of a first read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, some
from tsforecast._base.notes import Level, note
from tsforecast._base.series import Series
from tsforecast.data.columns.detection import read_layout
from tsforecast.data.columns.layouts import Observations, select_series
from tsforecast.data.covariates.date_features import HolidayFeatures
from tsforecast.data.covariates.encoding import CovariateColumn, encode_static
from tsforecast.data.covariates.reading import covariate_positions, read_covariates, read_static
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.series.assembly import SeriesAssembler
from tsforecast.data.series.far_times import check_far_times
from tsforecast.data.series.findings import merge_findings
from tsforecast.data.series.inferred import infer_description, note_unused_future
from tsforecast.data.series.launches import find_launches
from tsforecast.data.series.merging import rows_to_store
from tsforecast.data.series.periods import (
    average_covariates,
    frequency_of,
    round_times,
    treat_incomplete_periods,
)
from tsforecast.data.series.sentinels import drop_sentinels
from tsforecast.data.series.sorting import SortedSeries, note_totals, sort_series
from tsforecast.data.series.timing import ClosureFinder, SpacingChooser, Timing
from tsforecast.data.series.zeros import common_grid, last_time
from tsforecast.data.spec import NO_HOLIDAYS, DataSpec, listed
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.frequency import Spacing
from tsforecast.data.time.holidays import Holidays
from tsforecast.data.time.seasons import default_seasons

_MAX_FREQUENCIES_NOTED = 5  # so that the note stays one line


class Builder:
    """Turns a table into regular series with their calendars and covariates.

    It infers what the table leaves open. `ModelBuilder` takes that from a saved model instead.
    """

    saved = Dataset((), ())
    """The data that a model was fitted on, of which a first read has none."""

    def __init__(self, table: Table, spec: DataSpec) -> None:
        self.table = table
        self.spec = spec
        self.observations = self._read_layout()

    def build(self) -> Dataset:
        observations = self.observations
        if self.spec.every:
            require_dates(observations.dated, option("every"))
        wanted = self._series_wanted()
        raw_series = select_series(observations.raw_series, wanted, "series")
        ids = [raw.id for raw in raw_series]
        left_out = {raw.id for raw in observations.raw_series}.difference(ids)
        self.table = drop_sentinels(self.table, raw_series, self.spec, self.saved)

        described = self._describe(replace(observations, raw_series=raw_series))
        if described.schema.omits_zeros and self.spec.absent is None:
            self.spec = self.spec.model_copy(update={"absent": "zero"})
        if described.features:
            require_dates(observations.dated, "data.exogenous.calendar")
        static = {series.id: series.static for series in self.saved.series}
        static |= {name: launch.static for name, launch in self.saved.launches.items()}
        cells = read_static(self.table, self.spec, described.static, raw_series)
        static |= encode_static(described.static, cells, ids, static)
        launches = find_launches(observations, self.spec, self.saved, static)
        described = replace(described, launches=launches)
        observations.raw_series = [raw for raw in observations.raw_series if raw.id not in launches]
        ids = [name for name in ids if name not in launches]
        if not observations.raw_series:
            return replace(self.saved, launches=launches, keys=described.keys)
        covariates = read_covariates(self.table, self.spec, described.inputs)

        with merge_findings(several_series=len(static) > 1):
            # All series take part at first, so that `data.series` does not change any one of them.
            self._merge(covariates)
            rows = rows_to_store(observations, covariates, self.spec)
            if self.spec.duplicates in ("sum", "mean") and described.schema.averages_covariates:
                average_covariates(observations, covariates, self.spec.every)
            zero_grid = self._round_to_periods()
            if wanted:  # Saved series that the merge has added follow the chosen ones.
                kept = {raw.id: raw for raw in observations.raw_series if raw.id not in left_out}
                observations.raw_series = [kept[name] for name in dict.fromkeys([*ids, *kept])]
            percent = tuple(raw.id for raw in observations.raw_series if raw.percent)
            rows = {name: stored for name, stored in rows.items() if name not in left_out}
            described = replace(described, percent=percent, rows=rows)
            return self._assemble(described, covariates, static, zero_grid)

    def _round_to_periods(self) -> Spacing | None:
        """Apply `every`. With `absent: zero`, return the grid to fill with zeros."""
        spec = self.spec
        observations = self.observations
        complete_until = None
        if spec.every and spec.duplicates == "sum":
            complete_until = treat_incomplete_periods(observations, spec)
        if spec.every:
            round_times(self.table, observations, spec)
        if spec.absent != "zero":
            return None
        last_value = last_time(observations, keep_far=spec.far_times == "keep")
        ends = (observations.zeros_until, complete_until, last_value)
        observations.zeros_until = max((end for end in ends if end is not None), default=None)
        return Spacing(frequency_of(spec.every)) if spec.every else common_grid(observations)

    def _assemble(
        self,
        described: Dataset,
        covariates: list[CovariateColumn],
        static: dict[str, Floats],
        zero_grid: Spacing | None,
    ) -> Dataset:
        """Sort the series, and place them on their calendars."""
        sorted_series = sort_series(self.table, self.spec, self.observations)
        if self.observations.dated:
            check_far_times(sorted_series, self.table, self.spec, self.saved)
        if self.spec.end is None and not self.saved.series:
            note_unused_future(self.table, self.spec, self.observations, sorted_series)
        note_totals(sorted_series)
        timings = self._timings(sorted_series, zero_grid)

        assembler = SeriesAssembler(self.observations.times, covariates, self.spec)
        no_static = np.concatenate([[], *(each.encode(None) for each in described.static)])
        all_series = []
        calendars = []
        first_to_end = []
        for observed, timing in zip(sorted_series, timings, strict=True):
            cells = static.get(observed.id, no_static)
            series, calendar, covariate = assembler.assemble(observed, timing, cells)
            all_series.append(self._align(series, calendar))
            calendars.append(calendar)
            first_to_end.append(covariate)
        holidays = self._holidays(all_series, calendars)
        _note_frequencies(all_series, calendars)
        return replace(
            described,
            series=tuple(all_series),
            calendars=tuple(calendars),
            lacking=tuple(first_to_end),
            holidays=holidays,
        )

    def _read_layout(self) -> Observations:
        """All series, also those that `data.series` leaves out."""
        return read_layout(self.table, self.spec, covariate_positions(self.table, self.spec), [])

    def _series_wanted(self) -> tuple[str | int, ...]:
        return listed(self.spec.series)

    def _describe(self, chosen: Observations) -> Dataset:
        """A dataset without series, which has the schema, the keys and the covariates' encoding."""
        return infer_description(self.table, self.spec, chosen)

    def _merge(self, covariates: list[CovariateColumn]) -> None:
        """Add the saved rows, if there are any, to the observations and covariates."""

    def _timings(self, all_series: list[SortedSeries], zero_grid: Spacing | None) -> list[Timing]:
        """Each series' spacing, seasons and closures.

        `zero_grid` is the spacing of the whole table if absent times are zeros.
        """
        spec = self.spec
        given_seasons = None
        if spec.season is not None:
            given_seasons = tuple(season for season in listed(spec.season) if season > 1)
        chooser = SpacingChooser(self.observations.times, spec.every)
        chooser.decide_on_weeks(all_series, given_seasons)
        usual = zero_grid or chooser.choose(max(all_series, key=lambda series: len(series.times)))
        finder = None
        if self.observations.dated and spec.holidays != NO_HOLIDAYS:
            finder = ClosureFinder(spec.holidays, all_series, usual)
        timings = []
        for series in all_series:
            spacing = chooser.choose(series, usual)
            seasons = default_seasons(spacing.frequency) if given_seasons is None else given_seasons
            closures = finder.of(series, spacing) if finder else None
            timings.append(Timing(spacing, seasons, closures))
        return timings

    def _align(self, series: Series, calendar: Calendar) -> Series:
        """Give a series the `offset` that keeps its seasons in phase with a saved model's."""
        return series

    def _holidays(
        self, all_series: Sequence[Series], calendars: Sequence[Calendar]
    ) -> HolidayFeatures | None:
        """The holiday columns that a model can learn from the longest series."""
        spec = self.spec
        if spec.holidays is None or spec.holidays == NO_HOLIDAYS:
            return None
        require_dates(calendars[0].dated, option("holidays"))
        pairs = list(zip(all_series, calendars, strict=True))
        # One period more on each side, since a date may stand for the days before or after it.
        ends = np.array(
            [calendar.local_times(np.array([-1, len(series)])) for series, calendar in pairs]
        )
        longest, calendar = max(pairs, key=lambda pair: len(pair[0]))
        holidays = Holidays.of(spec.holidays, ends.min(), ends.max())
        features = HolidayFeatures.choose(holidays, calendar, len(longest))
        note(features.describe(calendar), code="holiday-columns")
        return features


def require_dates(is_dated: bool, setting: str) -> None:
    """Raise an InputError if a setting that needs dates is used on data without them."""
    if not is_dated:
        raise InputError(f"{setting} needs dates. Name them with {option('time')}.")


def _note_frequencies(all_series: Sequence[Series], calendars: Sequence[Calendar]) -> None:
    pairs = zip(all_series, calendars, strict=True)
    kinds = Counter((calendar.step, series.seasons) for series, calendar in pairs)
    described = []
    for (frequency, seasons), number in kinds.most_common(_MAX_FREQUENCIES_NOTED):
        season = f"season {some(seasons)}" if seasons else "no season"
        share = f" ({count(number, 'series')})" if len(kinds) > 1 else ""
        described.append(f"{frequency}, with {season}{share}")
    note(
        f"Frequency: {'; '.join(described)}. {option('season')} sets the season.",
        code="frequency",
        level=Level.DETAIL,
    )
