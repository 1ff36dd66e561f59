"""Read a table as a saved model's data was read. A few new rows are too little to guess from."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from decimal import Context, Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote
from tsforecast.data.cells.arrow import as_seen, is_text
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.cells.keywords import fold
from tsforecast.data.cells.kinds import CellKind, kind_of
from tsforecast.data.cells.weeks import CONSECUTIVE
from tsforecast.data.columns.detection import read_layout
from tsforecast.data.columns.layouts import Observations
from tsforecast.data.columns.times import as_numbers, from_numbers
from tsforecast.data.covariates.encoding import Covariate
from tsforecast.data.covariates.reading import covariate_positions
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.schema import Schema
from tsforecast.data.series.keys import match_by_keys
from tsforecast.data.spec import DataSpec, listed
from tsforecast.data.time.ticks import MINUTE

COUNTED = "as observation numbers"

_TIME_NUMBERS_KEPT = 60  # at each end
_NAMELESS = re.compile(r"value|column \d+|\d+")  # what a column without a header is called
_NUMBER = re.compile(r"\d+(\.\d+)?(e[+-]\d\d?)?")
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_BLANK_TO_PANDAS = {"None", "NA", "N/A", "n/a", "NULL", "null"}


def read_observations(
    table: Table, spec: DataSpec, expected_ids: list[str], notes: list[str]
) -> Observations:
    return read_layout(table, spec, notes, covariate_positions(table, spec), expected_ids)


def schema_of(table: Table, observations: Observations, spec: DataSpec) -> Schema:
    roles, times = observations.roles, observations.times
    time, value, id = (
        tuple(table.name(at) for at in roles.get(role, ())) for role in ("time", "value", "id")
    )
    kept: list[float] = []
    if (numbers := _time_numbers(table, observations)) is not None:
        distinct = np.unique(numbers)
        kept = np.union1d(distinct[:_TIME_NUMBERS_KEPT], distinct[-_TIME_NUMBERS_KEPT:]).tolist()
    read_as = times.read_as if times else ""
    formats = (read_as, tuple(kept), table.decimal, table.separator, _zone(times))
    return Schema(
        observations.layout,
        time,
        value,
        id,
        *formats,
        averages_covariates=True,
        omits_zeros=spec.absent == "zero",
    )


def _zone(times: ParsedTimes | None) -> str:
    if times is None or times.utc_offsets is None:
        return ""
    if times.zone or np.ptp(times.utc_offsets):
        return times.zone
    hours, minutes = divmod(abs(int(times.utc_offsets[0])) // MINUTE, 60)
    return f"{'-' if times.utc_offsets[0] < 0 else '+'}{hours:02}:{minutes:02}"


def read_like(
    table: Table, spec: DataSpec, like: Dataset, notes: list[str]
) -> tuple[Table, DataSpec, Observations]:
    """The table with the saved spellings, the spec with the saved decisions, and the series."""
    schema, ids = like.schema, [series.id for series in like.series]
    table = _with_saved_categories(_with_blank_columns(table, spec, like), spec, like, notes)
    spec = spec.model_copy(update=_saved_roles(table, spec, schema))
    if schema.omits_zeros and spec.absent is None:
        spec = spec.model_copy(update={"absent": "zero"})
    if schema.read_as.startswith("year first") and spec.day_first is None:
        table = _with_full_years(table, schema)
    formats = _saved_formats(table, spec, schema)
    errors = []
    # A file that cannot be in a saved format, such as one with a 13th month, shows its own.
    for dropped in dict.fromkeys([(), *((key,) for key in formats), tuple(formats)]):
        tried = spec.model_copy(update={k: v for k, v in formats.items() if k not in dropped})
        said: list[str] = []
        try:
            observations = read_observations(table, tried, ids, said)
        except InputError as error:
            errors.append(error)
            continue
        notes += [
            f"Warning: the data does not fit the model's {option(key)}, {formats[key]!r}, so that "
            "was detected afresh."
            for key in dropped
        ]
        notes += said
        _reread_time_numbers(table, observations, like)
        _warn_of_counted_weeks(observations, like, notes)
        _check_ids(observations, like)
        match_by_keys(like.keys, table, observations)
        _match_ids(observations, like, notes)
        return table, tried, observations
    raise errors[0]


def _warn_of_counted_weeks(observations: Observations, like: Dataset, notes: list[str]) -> None:
    """Weeks that were counted from the first get the same dates only from the same first."""
    times = observations.times
    if not like.schema.read_as.startswith(CONSECUTIVE) or times is None or times.period != "week":
        return
    if times.ticks.min() > min(calendar.listed[0] for calendar in like.calendars):
        notes.append(
            "Warning: the model's weeks are not ISO weeks and were counted from the first, so the "
            "new rows may be placed a week off. Give the whole history, from that first week."
        )


def series_wanted(
    observations: Observations, spec: DataSpec, saved: list[str]
) -> tuple[str | int, ...]:
    """The ids in `data.series`. Newer data need not have all of the `saved` ones."""
    given = [raw.id for raw in observations.raw_series]
    wanted: tuple[str | int, ...] = listed(spec.series)
    if len(given) == 1 and given == saved:
        return ()
    absent = set(map(fold, saved)) - set(map(fold, given))
    return tuple(name for name in wanted if fold(name) not in absent) or wanted


def _positions(table: Table) -> dict[str, int]:
    """By folded header. A header that is repeated does not tell which column is meant."""
    uses = Counter(map(fold, table.header))
    return {fold(n): at for at, n in enumerate(table.header) if n and uses[fold(n)] == 1}


def _with_blank_columns(table: Table, spec: DataSpec, like: Dataset) -> Table:
    """Static covariates may be left out, and so may all that a what-if file cannot know."""
    schema, header = like.schema, set(map(fold, table.header))
    named = {fold(name) for name in (*schema.time, *schema.id, *(c.name for c in _encodings(like)))}
    optional = list(spec.exogenous.static)
    is_what_if = spec.exogenous.known and not header & set(map(fold, schema.value))
    # Another column of numbers may be the value, under another name.
    if is_what_if and all(
        fold(table.name(at)) in named or table.kind(at) is not CellKind.NUMBER
        for at in table.positions
    ):
        optional += [*schema.value, *spec.exogenous.past]
    added = [name for name in optional if isinstance(name, str) and fold(name) not in header]
    if not added or not any(table.header):
        return table
    blanks = [pa.nulls(len(table), pa.float64())] * len(added)
    return replace(table, header=[*table.header, *added], columns=[*table.columns, *blanks])


def _with_full_years(table: Table, schema: Schema) -> Table:
    """Write 24-03-02 as 2024-03-02, which a few rows alone would read as 24 March 2002."""
    columns = list(table.columns)
    at = _positions(table).get(fold(schema.time[0])) if schema.time else None
    if at is not None and is_text(columns[at]):
        for years, century in (("[0-4]", "20"), ("[5-9]", "19")):
            pattern = rf"^({years}\d[-/.]\d\d?[-/.]\d\d?\b)"
            columns[at] = pc.replace_substring_regex(columns[at], pattern, rf"{century}\1")
    return replace(table, columns=columns)


def _with_saved_categories(table: Table, spec: DataSpec, like: Dataset, notes: list[str]) -> Table:
    """Spell each covariate as it was fitted: True, TRUE, 1 and 1.0 are all the same."""
    columns, encodings = list(table.columns), _encodings(like)
    # Covariates that differ in number are reported where they are read.
    for position, saved in zip(covariate_positions(table, spec), encodings, strict=False):
        if not saved.categories and table.kind(position) is CellKind.NUMBER:
            continue
        codes, texts = table.labels(position)
        spellings = {_meaning(category): category for category in saved.categories}
        if not saved.categories:
            spellings = {"0": "0", "1": "1"}
        lost = _BLANK_TO_PANDAS.intersection(saved.categories)
        if "" in texts and "" not in spellings and len(lost) == 1 and not table.separator:
            spellings[""] = lost.pop()
            notes.append(
                f"Took the blank cells of {table.title(position)} for the category "
                f"{quote(spellings[''])}, which pandas reads as missing."
            )
        spelled = [t if t in saved.categories else spellings.get(_meaning(t), t) for t in texts]
        if spelled != texts:
            columns[position] = pa.array(spelled, pa.string()).take(codes)
    return replace(table, columns=columns, _kinds={})


def _encodings(like: Dataset) -> list[Covariate]:
    return [*like.inputs, *(covariate.encoding for covariate in like.static)]


def _meaning(text: str) -> str:
    with suppress(ArithmeticError, ValueError):
        return _number(text)
    return _TRUTH.get(fold(text), fold(text))


def _number(text: str) -> str:
    """One spelling for 1.50 and 1.5, or for 007 and 7, that loses no digit of a long code."""
    return str(Decimal(text).normalize(Context(prec=len(text))))


def _saved_roles(table: Table, spec: DataSpec, schema: Schema) -> dict[str, object]:
    """The saved roles that the spec leaves open, if the table has columns of those names."""
    if schema.layout == "rows":
        is_wide = any(kind_of(name) is not CellKind.TEXT for name in table.header if name)
        return {"layout": "rows"} if is_wide and spec.layout is None else {}
    positions, keys = _positions(table), {}
    taken = {fold(name) for role in (spec.time, spec.value, spec.id) for name in listed(role)}
    for role in ("time", "value", "id"):
        saved, given = getattr(schema, role), listed(getattr(spec, role))
        if given and list(map(fold, given)) != list(map(fold, saved)):
            continue
        found = tuple(
            name for name in saved if fold(name) in positions and (given or fold(name) not in taken)
        )
        # With a column for each series, the table may hold only some of them.
        if found and (found == saved or (role == "value" and not schema.id)):
            keys[role] = found
    if spec.layout == "columns" and spec.value is None and "value" in keys:
        keys["value"] += tuple(
            table.header[at]
            for name, at in positions.items()
            if name not in {*taken, *map(fold, (*schema.time, *schema.value, *schema.id))}
            and at not in covariate_positions(table, spec)
            and at != table.index
            and "time" in keys
            and table.kind(at) is CellKind.NUMBER
        )
    return dict(keys)


def _saved_formats(table: Table, spec: DataSpec, schema: Schema) -> dict[str, object]:
    formats: dict[str, object] = {}
    order = schema.read_as.partition(",")[0]
    if spec.day_first is None and order in ("day first", "month first"):
        formats["day_first"] = order == "day first"
    # A file with another separator comes from another program, which has its own decimal mark.
    is_alike = table.separator == schema.separator or (
        schema.separator is None and table.separator != schema.decimal
    )
    if spec.decimal is None and schema.decimal and is_alike:
        formats["decimal"] = schema.decimal
    return formats


def _time_numbers(table: Table, observations: Observations) -> np.ndarray | None:
    time = observations.roles.get("time", [])
    if len(time) != 1 or table.kind(time[0]) is not CellKind.NUMBER:
        return None
    numbers = as_numbers(table.columns[time[0]])
    return None if numbers is None or np.isnan(numbers).any() else numbers


def _reread_time_numbers(table: Table, observations: Observations, like: Dataset) -> None:
    """Alone, period 1001 looks like a year, and so does the quarter 2024.25."""
    schema, numbers = like.schema, _time_numbers(table, observations)
    earlier = schema.time_numbers or ((1.0,) if schema.read_as == COUNTED else ())
    if numbers is None or not earlier or schema.read_as.startswith("as an order"):
        return
    times = from_numbers(np.r_[numbers, earlier], table.header[observations.roles["time"][0]])
    if times.read_as == schema.read_as:
        observations.times = replace(times, ticks=times.ticks[: len(numbers)])


def other_value(table: Table, spec: DataSpec, observations: Observations, schema: Schema) -> str:
    """The value column's header, if it is not the saved one and nothing says that it is meant."""
    found = observations.roles.get("value", [])
    is_chosen = any(isinstance(name, str) for name in listed(spec.value))
    if len(found) != 1 or len(schema.value) != 1 or is_chosen or not table.header[found[0]]:
        return ""
    name = table.name(found[0])
    is_same = fold(name) in (fold(schema.value[0]), "y", "value")
    return "" if is_same or _NAMELESS.fullmatch(schema.value[0]) else name


def _check_ids(observations: Observations, like: Dataset) -> None:
    schema = like.schema
    roles = observations.roles
    given = observations.raw_series
    saved = [series.id for series in like.series]
    is_named = roles.get("id") or observations.layout == "rows"
    if is_named or len(saved) == len(given) == 1 or any(raw.id in saved for raw in given):
        return
    column = f"Add the column {names(schema.id)}" if schema.id else "Name the columns like them"
    raise InputError(
        f"The data does not say which of the model's series it holds: {names(saved)}. {column}, "
        f"or set {option('id')}."
    )


def _match_ids(observations: Observations, like: Dataset, notes: list[str]) -> None:
    """Give a series its saved id where only the spelling can differ."""
    saved, given = [series.id for series in like.series], observations.raw_series
    if len(saved) == len(given) == 1 and not (like.schema.id and observations.roles.get("id")):
        if given[0].id not in (saved[0], "value"):
            notes.append(f"Took {quote(given[0].id)} for the model's series {quote(saved[0])}.")
        given[0].id = saved[0]
        return
    known, present = set(saved), {raw.id for raw in given}
    if present <= known:
        return
    uses = Counter(map(_bare_id, saved)) + Counter(map(_bare_id, present))
    missed = {_bare_id(id): id for id in saved if id not in present}
    taken = []
    for raw in given:
        if raw.id not in known and (bare := _bare_id(raw.id)) in missed and uses[bare] == 2:
            taken.append(f"{raw.id} as {missed[bare]}")
            raw.id = missed[bare]
    if taken:
        notes.append(
            f"Read the ids {names(taken, 3)}: they differ only in spaces, zeros or an exponent."
        )


def _bare_id(id: str) -> str:
    """An id without what another program may spell differently: spaces, zeros and exponents."""
    parts = as_seen(pa.array(id.split("/"))).to_pylist()
    return "/".join(_number(part) if _NUMBER.fullmatch(part) else part for part in parts)
