"""Build a `Dataset` from a table, by calling each stage in turn."""

from collections import Counter
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Bools
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, quote, some
from tsforecast._base.series import Series
from tsforecast.data.cells.keywords import is_total_name
from tsforecast.data.columns.layouts import Observations, select_series
from tsforecast.data.covariates.holiday_features import HolidayFeatures
from tsforecast.data.covariates.reading import read_covariates, read_static
from tsforecast.data.covariates.static import encode_static
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.series.alignment import Aligner
from tsforecast.data.series.assembly import SeriesAssembler
from tsforecast.data.series.by_schema import (
    other_value,
    read_like,
    read_observations,
    schema_of,
    series_wanted,
)
from tsforecast.data.series.closed_times import ClosureFinder, SavedClosures
from tsforecast.data.series.far_times import check_far_times
from tsforecast.data.series.incomplete import treat_incomplete_periods
from tsforecast.data.series.keys import extend_keys, read_keys
from tsforecast.data.series.merging import Merger, can_merge
from tsforecast.data.series.notes import SeriesNotes
from tsforecast.data.series.omitted_zeros import OMITS_ZEROS, omits_zeros
from tsforecast.data.series.rounding import (
    average_covariates,
    frequency_of,
    period_starts,
    round_times,
)
from tsforecast.data.series.saved_rows import rows_to_store
from tsforecast.data.series.sentinels import drop_sentinels
from tsforecast.data.series.sorting import SeriesSorter, SortedSeries
from tsforecast.data.series.spacing import SpacingChooser
from tsforecast.data.series.unused import note_unused_future
from tsforecast.data.series.window import Window
from tsforecast.data.series.zeros import common_grid, last_time
from tsforecast.data.spec import NO_HOLIDAYS, DataSpec, listed
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.frequency import Spacing
from tsforecast.data.time.holidays import Holidays

# Checking whether a series is the total of the others costs a pass over all the data.
_MAX_TOTALS_CHECKED = 3


def build_dataset(
    table: Table,
    spec: DataSpec,
    like: Dataset | None,
    notes: list[str],
    join: bool,
    rewind: bool,
) -> Dataset:
    """Turn a table into regular series with their calendars and covariates.

    `notes` holds the decisions taken so far. The other arguments are as for `load`.
    """
    stored = (
        {s.id: (s, c) for s, c in zip(like.series, like.calendars, strict=True)} if like else {}
    )
    earlier_notes = list(notes)
    if like:
        table, spec, observations = read_like(table, spec, like, notes)
    else:
        observations = read_observations(table, spec, [], notes)
    times = observations.times
    if spec.every and (times is None or not times.dated):
        raise InputError(f"{option('every')} needs dates. Name them with {option('time')}.")
    if spec.absent == "zero" and times is None and like is None:
        raise InputError(f"{option('absent')} needs times. Name them with {option('time')}.")
    wanted = series_wanted(observations, spec, list(stored))
    chosen = replace(
        observations, raw_series=select_series(observations.raw_series, wanted, "series")
    )
    as_given = table
    table = drop_sentinels(table, chosen.raw_series, spec, like, notes)
    keys = extend_keys(like.keys, table, chosen, notes) if like else read_keys(table, chosen)
    ids = [raw.id for raw in chosen.raw_series]
    left_out = {raw.id for raw in observations.raw_series}.difference(ids)
    static, cells = read_static(
        table, spec, like.static if like else None, chosen.raw_series, notes
    )
    saved_static = {name: old.static for name, (old, _) in stored.items()}
    static_values = saved_static | encode_static(static, cells, ids, saved_static, notes)
    has_value = _rows_with_values(table, spec, chosen)
    covariates = read_covariates(table, spec, like.inputs if like else None, has_value, notes)
    series_notes = SeriesNotes(several_series=len({*ids, *stored}) > 1)
    if like:
        renamed = other_value(table, spec, observations, like.schema)
        keeps_saved = False
        if join and can_merge(times, like):
            merger = Merger(like, observations, covariates, spec, len(table), series_notes)
            keeps_saved = merger.merge(rewind)
        _check_value(renamed, like, keeps_saved or (join and not rewind), notes)
    elif spec.absent is None and omits_zeros(table, chosen, spec):
        with_zeros = spec.model_copy(update={"absent": "zero"})
        notes = [*earlier_notes, OMITS_ZEROS]
        return build_dataset(as_given, with_zeros, like, notes, join, rewind)
    rows = rows_to_store(observations, covariates, spec)
    schema = like.schema if like else schema_of(table, observations, spec)
    if spec.duplicates in ("sum", "mean") and schema.averages_covariates:
        average_covariates(observations, covariates, spec.every)
    # All series take part up to here, so that `data.series` does not change any one of them.
    grid = _find_periods(table, spec, observations, series_notes, notes)
    every = frequency_of(spec.every) if spec.every else None
    if wanted:
        by_id = {raw.id: raw for raw in observations.raw_series if raw.id not in left_out}
        observations.raw_series = [by_id[name] for name in dict.fromkeys([*ids, *by_id])]
    sorted_series = _sort_all(table, spec, observations, series_notes)
    if observations.times is not None and observations.times.dated:
        check_far_times(sorted_series, table, spec, like)
    _note_totals(sorted_series, series_notes)

    seasons = None if spec.season is None else tuple(s for s in listed(spec.season) if s > 1)
    assembler = SeriesAssembler(
        observations.times,
        covariates,
        seasons,
        series_notes,
        keep_far=spec.far_times == "keep",
        timetable_is_saved=like is not None,
    )
    features = like.features if like else spec.exogenous.calendar
    if features and not assembler.dated:
        raise InputError(f"data.exogenous.calendar needs dates. Name them with {option('time')}.")

    if not like and spec.end is None:
        note_unused_future(table, spec, observations, sorted_series, notes)

    chooser = SpacingChooser(observations.times, every, like is not None)
    if like:
        chooser.whole_weeks = not any(calendar.gapless for calendar in like.calendars)
    else:
        chooser.decide_on_weeks(sorted_series, seasons, notes)
    usual = grid or chooser.choose(max(sorted_series, key=lambda item: len(item.times)))
    closures: ClosureFinder | SavedClosures | None = None
    if assembler.dated and spec.holidays != NO_HOLIDAYS:
        if like:
            closures = SavedClosures(like, len(table))
        else:
            closures = ClosureFinder(spec.holidays, sorted_series, usual)
    aligner = Aligner(like, chooser, series_notes, len(table)) if like else None
    unknown_static = np.concatenate([[], *(covariate.encode(None) for covariate in static)])
    built = []
    for item in sorted_series:
        spacing = aligner.spacing(item, usual) if aligner else chooser.choose(item, usual)
        closed = closures.of(item, spacing) if closures else None
        series, calendar, lacking = assembler.assemble(item, spacing, closed)
        if aligner:
            series = aligner.align(series, calendar)
        built.append(
            (replace(series, static=static_values.get(item.id, unknown_static)), calendar, lacking)
        )
    all_series, calendars, first_to_end = zip(*built, strict=True)
    holidays = _holiday_features(spec, like, all_series, calendars, notes)
    return Dataset(
        all_series,
        calendars,
        (*notes, _describe_frequencies(all_series, calendars), *series_notes.notes()),
        tuple(column.encoding for column in covariates),
        tuple(features),
        first_to_end,
        static=static,
        holidays=holidays,
        schema=schema,
        percent=tuple(raw.id for raw in observations.raw_series if raw.percent),
        keys=keys,
        rows={name: kept for name, kept in rows.items() if name not in left_out},
    )


def _rows_with_values(table: Table, spec: DataSpec, observations: Observations) -> Bools:
    """Which of the table's rows have a value to forecast, from `start` to `end`."""
    has_value = np.zeros(len(table), dtype=bool)
    if not (spec.exogenous.known or spec.exogenous.past):
        return has_value
    times = observations.times
    window = Window(spec, times if times and times.dated else None)
    for raw in observations.raw_series:
        ticks = times.ticks[raw.time_indices] if times else np.arange(1, len(raw.rows) + 1)
        order = np.argsort(ticks, kind="stable")
        ticks = period_starts(ticks[order], spec.every) if spec.every else ticks[order]
        early, late = window.outside(ticks)
        has_value[raw.rows[order][~np.isnan(raw.values[order]) & ~early & ~late]] = True
    return has_value


def _check_value(renamed: str, like: Dataset, is_mixed: bool, notes: list[str]) -> None:
    """Values under another header may be another quantity, and must not join the saved ones."""
    if not renamed:
        return
    lacks = f"no column {quote(like.schema.value[0])}"
    if is_mixed:
        raise InputError(
            f"The data has {lacks}, which the model forecasts. If {quote(renamed)} is the same "
            f"quantity, name it with {option('value')}."
        )
    notes.append(
        f"Warning: there is {lacks}, so {quote(renamed)} was taken for the value. If that is "
        f"wrong, set {option('value')}."
    )


def _find_periods(
    table: Table,
    spec: DataSpec,
    observations: Observations,
    series_notes: SeriesNotes,
    notes: list[str],
) -> Spacing | None:
    """Round the times by `every`. With `absent: zero`, return the grid to fill with zeros."""
    complete_until = None
    if spec.every and spec.duplicates == "sum":
        complete_until = treat_incomplete_periods(observations, spec, series_notes)
    if spec.every:
        round_times(table, observations, spec, notes)
    if spec.absent != "zero":
        return None
    last_value = last_time(observations, spec.far_times == "keep")
    ends = [
        end for end in (observations.zeros_until, complete_until, last_value) if end is not None
    ]
    observations.zeros_until = max(ends, default=None)
    return Spacing(frequency_of(spec.every)) if spec.every else common_grid(observations)


def _holiday_features(
    spec: DataSpec,
    like: Dataset | None,
    all_series: tuple[Series, ...],
    calendars: tuple[Calendar, ...],
    notes: list[str],
) -> HolidayFeatures | None:
    """The saved model's holiday columns, or else those that the longest series can show."""
    saved = like.holidays if like else None
    code = None if spec.holidays == NO_HOLIDAYS else spec.holidays
    if like and code and code != (saved and saved.holidays.code):
        raise InputError(
            f"The model was not fitted with the holidays of {quote(code)}. Leave out "
            f"{option('holidays')}, or run the study with it."
        )
    if (saved or code) and not calendars[0].dated:
        raise InputError(f"{option('holidays')} needs dates. Name them with {option('time')}.")
    if like or not code:
        return saved
    pairs = list(zip(all_series, calendars, strict=True))
    # One period more on each side, since a date may stand for the days before or after it.
    ends = np.array([calendar.local_times(np.array([-1, len(s)])) for s, calendar in pairs])
    longest, calendar = max(pairs, key=lambda pair: len(pair[0]))
    holidays = Holidays.of(code, ends.min(), ends.max())
    features = HolidayFeatures.choose(holidays, calendar, len(longest))
    notes.append(features.describe(calendar))
    return features


def _sort_all(
    table: Table, spec: DataSpec, observations: Observations, series_notes: SeriesNotes
) -> list[SortedSeries]:
    name, uses = Counter(raw.id for raw in observations.raw_series).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} series are named {quote(name)}. Rename all but one.")
    sorter = SeriesSorter(table, spec, observations, series_notes)
    sorted_series = []
    for raw in observations.raw_series:
        if (item := sorter.sort(raw)) is None:
            series_notes.add("Left out series without values: {examples}.", raw.id)
        else:
            sorted_series.append(item)
    if not sorted_series:
        cut = spec.start is not None or spec.end is not None
        where = f" from {option('start')} to {option('end')}" if cut else ""
        raise InputError(f"{quote(observations.raw_series[0].id)} has no values{where}.")
    return sorted_series


def _describe_frequencies(all_series: tuple[Series, ...], calendars: tuple[Calendar, ...]) -> str:
    kinds = Counter((c.step, s.seasons) for s, c in zip(all_series, calendars, strict=True))
    described = [
        f"{frequency}, with {f'season {some(seasons)}' if seasons else 'no season'}"
        + (f" ({count(number, 'series')})" if len(kinds) > 1 else "")
        for (frequency, seasons), number in kinds.most_common(5)
    ]
    return f"Frequency: {'; '.join(described)}. {option('season')} sets the season."


def _note_totals(all_series: list[SortedSeries], series_notes: SeriesNotes) -> None:
    """Note any series that is named like a total and equals the sum of the others."""
    if len(all_series) < 3:
        return
    candidates = [series for series in all_series if is_total_name(series.id)]
    for total in candidates[:_MAX_TOTALS_CHECKED]:
        if _is_sum(total, [series for series in all_series if series is not total]):
            series_notes.add(
                "{examples} is the sum of the other series, and is forecast and scored as one "
                f"more. To leave it out, list the others in {option('series')}.",
                total.id,
            )


def _is_sum(total: SortedSeries, others: list[SortedSeries]) -> bool:
    times = np.concatenate([series.times for series in others])
    values = np.nan_to_num(np.concatenate([series.values for series in others]))
    places = np.minimum(np.searchsorted(total.times, times), len(total.times) - 1)
    shared = total.times[places] == times
    sums = np.bincount(places[shared], values[shared], minlength=len(total.times))
    given = ~np.isnan(total.values) & (total.values != 0)
    # Published parts are rounded, and a few may be withheld.
    close = np.isclose(sums[given], total.values[given], rtol=0.01, atol=0)
    return bool(given.any() and close.mean() >= 0.9)
