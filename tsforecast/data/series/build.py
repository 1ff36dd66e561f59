"""Build a `Dataset` from a table, by calling each stage in turn."""

from collections import Counter
from dataclasses import replace

import numpy as np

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
from tsforecast.data.series.by_schema import read_like, read_observations, schema_of, series_wanted
from tsforecast.data.series.closed_times import ClosureFinder, SavedClosures
from tsforecast.data.series.continuation import Continuation
from tsforecast.data.series.far_times import check_far_times
from tsforecast.data.series.keys import extend_keys, read_keys
from tsforecast.data.series.notes import SeriesNotes
from tsforecast.data.series.rounding import frequency_of, round_times
from tsforecast.data.series.sorting import SeriesSorter, SortedSeries
from tsforecast.data.series.spacing import SpacingChooser
from tsforecast.data.series.unused import note_unused_future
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
    time_rules: int,
) -> Dataset:
    """Turn a table into regular series with their calendars and covariates.

    `like`, `join` and `time_rules` are as for `load`. `notes` holds the decisions taken so far.
    """
    stored = (
        {s.id: (s, c) for s, c in zip(like.series, like.calendars, strict=True)} if like else {}
    )
    if like:
        table, spec, observations = read_like(table, spec, like, notes)
    else:
        observations = read_observations(table, spec, [], notes)
    round_times(table, observations, spec, like, notes)
    every, grid = frequency_of(spec.every) if spec.every else None, None
    if spec.absent == "zero":
        if observations.times is None and like is None:
            raise InputError(f"{option('absent')} needs times. Name them with {option('time')}.")
        # Computed from all series, so that `data.series` does not change a series' zeros.
        observations.zeros_until = last_time(observations, spec.far_times == "keep")
        grid = common_grid(observations)
        grid = Spacing(every) if every else grid
    wanted = series_wanted(observations, spec, list(stored))
    observations.raw_series = select_series(observations.raw_series, wanted, "series")
    chosen = observations.raw_series
    keys = (
        extend_keys(like.keys, table, observations, notes)
        if like
        else read_keys(table, observations)
    )
    static, cells = read_static(table, spec, like.static if like else None, chosen, notes)
    saved_static = {name: old.static for name, (old, _) in stored.items()}
    static_values = encode_static(static, cells, [raw.id for raw in chosen], saved_static, notes)
    static_values = saved_static | static_values
    continuation = Continuation(like, len(table)) if like and join else None
    if continuation:
        continuation.join(observations, spec, notes)
    series_notes = SeriesNotes(several_series=len(observations.raw_series) > 1)
    sorted_series = _sort_all(table, spec, observations, series_notes)
    if observations.times is not None and observations.times.dated:
        check_far_times(sorted_series, table, spec, like)
    _note_totals(sorted_series, series_notes)

    has_value = np.zeros(len(table), dtype=bool)
    for item in sorted_series if not like and (spec.exogenous.known or spec.exogenous.past) else ():
        has_value[item.rows[~np.isnan(item.values)]] = True
    covariates = read_covariates(table, spec, like.inputs if like else None, has_value, notes)
    if continuation:
        continuation.add_covariates(covariates)
    seasons = None if spec.season is None else tuple(s for s in listed(spec.season) if s > 1)
    assembler = SeriesAssembler(
        observations.times, covariates, seasons, series_notes, time_rules, spec.far_times == "keep"
    )
    features = like.features if like else spec.exogenous.calendar
    if features and not assembler.dated:
        raise InputError(f"data.exogenous.calendar needs dates. Name them with {option('time')}.")

    if not like and spec.end is None:
        note_unused_future(table, spec, observations, sorted_series, notes)

    chooser = SpacingChooser(observations.times, time_rules > 1, every, like is not None)
    if like:
        chooser.whole_weeks = not any(calendar.gapless for calendar in like.calendars)
    else:
        chooser.decide_on_weeks(sorted_series, seasons, notes)
    usual = grid or chooser.choose(max(sorted_series, key=lambda item: len(item.times)))
    closures: ClosureFinder | SavedClosures | None = None
    if assembler.dated and time_rules > 1 and spec.holidays != NO_HOLIDAYS:
        if like:
            closures = SavedClosures(like, len(table))
        else:
            closures = ClosureFinder(spec.holidays, sorted_series, usual)
    aligner = Aligner(like, chooser, series_notes, len(table)) if like else None
    built = []
    for item in sorted_series:
        spacing = aligner.spacing(item, usual) if aligner else chooser.choose(item, usual)
        closed = closures.of(item, spacing) if closures else None
        series, calendar, lacking = assembler.assemble(item, spacing, closed)
        if aligner:
            series = aligner.align(series, calendar)
        built.append((replace(series, static=static_values[item.id]), calendar, lacking))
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
        time_rules=time_rules,
        schema=like.schema if like else schema_of(table, observations),
        percent=tuple(raw.id for raw in observations.raw_series if raw.percent),
        keys=keys,
    )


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
