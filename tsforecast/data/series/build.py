"""From a table to a dataset."""

from collections import Counter

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, quote, some
from tsforecast._base.series import Series
from tsforecast.data.cells.keywords import names_total
from tsforecast.data.columns.layouts import Layouts, Reading, select
from tsforecast.data.covariates.reading import input_positions, read_inputs
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.series.alignment import aligned
from tsforecast.data.series.assembly import Assembler
from tsforecast.data.series.notes import Remarks
from tsforecast.data.series.sorting import Ordered, Orderer
from tsforecast.data.series.zeros import last_time, usual_grid
from tsforecast.data.spec import DataSpec, listed
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.frequency import spacing_of

# Each one tried costs a pass over the data.
_MOST_TRIED = 3


def read_table(table: Table, spec: DataSpec, like: Dataset | None, notes: list[str]) -> Dataset:
    stored = (
        {s.id: (s, c) for s, c in zip(like.series, like.calendars, strict=True)} if like else {}
    )
    reading = Layouts(table, spec, notes, input_positions(table, spec), list(stored)).read()
    grid = None
    if spec.absent == "zero":
        if reading.times is None and like is None:
            raise InputError(f"{option('absent')} needs times. Name them with {option('time')}.")
        # Before any series is left out, so that choosing one does not change it.
        reading.last, grid = last_time(reading), usual_grid(reading)
    tracks = reading.tracks
    is_lone = len(stored) == len(tracks) == 1
    if is_lone:
        _keep_lone_id(reading, next(iter(stored)), notes)
    else:
        reading.tracks = select(tracks, listed(spec.series), "series")
    remarks = Remarks(several_series=len(reading.tracks) > 1)
    ordered = _ordered(table, spec, reading, remarks)
    _note_totals(ordered, remarks)

    valued = np.zeros(len(table), dtype=bool)
    for item in ordered if spec.exogenous.known or spec.exogenous.past else ():
        valued[item.rows[~np.isnan(item.values)]] = True
    inputs = read_inputs(table, spec, like.inputs if like else None, valued, notes)
    seasons = None if spec.season is None else tuple(s for s in listed(spec.season) if s > 1)
    assembler = Assembler(reading.times, inputs, seasons, remarks)
    features = like.features if like else spec.exogenous.calendar
    if features and not assembler.dated:
        raise InputError(f"data.exogenous.calendar needs dates. Name them with {option('time')}.")

    longest = grid or assembler.spacing(max(ordered, key=lambda item: len(item.times)))
    built = []
    for item in ordered:
        old = stored.get(item.id)
        comparable = old is not None and old[1].dated == assembler.dated
        usual = spacing_of(old[1]) if old and comparable else longest
        series, calendar, lacking = assembler.assemble(item, assembler.spacing(item, usual))
        if old is not None:
            series = aligned((series, calendar), old, reading.times is not None, remarks)
        built.append((series, calendar, lacking))
    every, calendars, lacks = zip(*built, strict=True)
    return Dataset(
        every,
        calendars,
        (*notes, _describe_steps(every, calendars), *remarks.notes()),
        tuple(column.encoding for column in inputs),
        tuple(features),
        lacks,
    )


def _keep_lone_id(reading: Reading, stored_id: str, notes: list[str]) -> None:
    track = reading.tracks[0]
    if track.id not in (stored_id, "value"):
        notes.append(f"Took {quote(track.id)} for the model's series {quote(stored_id)}.")
    track.id = stored_id


def _ordered(table: Table, spec: DataSpec, reading: Reading, remarks: Remarks) -> list[Ordered]:
    name, uses = Counter(track.id for track in reading.tracks).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} series are named {quote(name)}. Rename all but one.")
    orderer = Orderer(table, spec, reading, remarks)
    ordered = []
    for track in reading.tracks:
        if (item := orderer.order(track)) is None:
            remarks.add("Left out series without values: {examples}.", track.id)
        else:
            ordered.append(item)
    if not ordered:
        cut = spec.start is not None or spec.end is not None
        where = f" from {option('start')} to {option('end')}" if cut else ""
        raise InputError(f"{quote(reading.tracks[0].id)} has no values{where}.")
    return ordered


def _describe_steps(every: tuple[Series, ...], calendars: tuple[Calendar, ...]) -> str:
    kinds = Counter((c.step, s.seasons) for s, c in zip(every, calendars, strict=True))
    described = [
        f"{step}, with {f'season {some(seasons)}' if seasons else 'no season'}"
        + (f" ({count(number, 'series')})" if len(kinds) > 1 else "")
        for (step, seasons), number in kinds.most_common(5)
    ]
    return f"Step: {'; '.join(described)}. {option('season')} sets the season."


def _note_totals(every: list[Ordered], remarks: Remarks) -> None:
    if len(every) < 3:
        return
    for total in [series for series in every if names_total(series.id)][:_MOST_TRIED]:
        if _is_sum(total, [series for series in every if series is not total]):
            remarks.add(
                "{examples} is the sum of the other series, and is forecast and scored as one "
                f"more. To leave it out, list the others in {option('series')}.",
                total.id,
            )


def _is_sum(total: Ordered, others: list[Ordered]) -> bool:
    times = np.concatenate([series.times for series in others])
    values = np.nan_to_num(np.concatenate([series.values for series in others]))
    places = np.minimum(np.searchsorted(total.times, times), len(total.times) - 1)
    shared = total.times[places] == times
    sums = np.bincount(places[shared], values[shared], minlength=len(total.times))
    given = ~np.isnan(total.values) & (total.values != 0)
    # Published parts are rounded, and a few may be withheld.
    close = np.isclose(sums[given], total.values[given], rtol=0.01, atol=0)
    return bool(given.any() and close.mean() >= 0.9)
