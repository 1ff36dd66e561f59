"""Parse a table with the roles, formats and spellings that a saved model's data had."""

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
from tsforecast._base.notes import Level, collect_notes, note
from tsforecast.data.cells.arrow import as_seen, is_text
from tsforecast.data.cells.dates import CONSECUTIVE
from tsforecast.data.cells.keywords import fold
from tsforecast.data.cells.kinds import CellKind, kind_of
from tsforecast.data.columns.detection import read_layout
from tsforecast.data.columns.layouts import Observations, time_numbers
from tsforecast.data.columns.times import COUNTED, from_numbers
from tsforecast.data.covariates.encoding import Covariate
from tsforecast.data.covariates.reading import covariate_positions
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.schema import Schema
from tsforecast.data.series.keys import match_by_keys
from tsforecast.data.spec import DataSpec, listed

_NUMBER = re.compile(r"\d+(\.\d+)?(e[+-]\d\d?)?")
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
# Texts that pandas.read_csv turns into missing cells, though they may be a category.
_BLANK_TO_PANDAS = {"None", "NA", "N/A", "n/a", "NULL", "null"}


def read_by_schema(
    table: Table, spec: DataSpec, saved: Dataset
) -> tuple[Table, DataSpec, Observations]:
    """The table with the saved spellings, the spec with the saved decisions, and the series."""
    schema = saved.schema
    table = _with_blank_columns(table, spec, saved)
    table = _with_saved_categories(table, spec, saved)
    spec = spec.model_copy(update=_saved_roles(table, spec, schema))
    if schema.read_as.startswith("year first") and spec.day_first is None:
        table = _with_full_years(table, schema)
    spec, observations = _read_in_saved_formats(table, spec, saved)
    _reread_time_numbers(table, observations, schema)
    _warn_of_counted_weeks(observations, saved)
    _check_ids(observations, saved)
    match_by_keys(saved.keys, table, observations)
    _match_ids(observations, saved)
    return table, spec, observations


def _read_in_saved_formats(
    table: Table, spec: DataSpec, saved: Dataset
) -> tuple[DataSpec, Observations]:
    """Read with the saved formats. One that cannot fit, as a 13th month shows, is detected anew."""
    formats = _saved_formats(table, spec, saved.schema)
    ids = [series.id for series in saved.series]
    one_at_a_time = [(key,) for key in formats]
    errors = []
    for dropped in dict.fromkeys([(), *one_at_a_time, tuple(formats)]):
        kept = {key: setting for key, setting in formats.items() if key not in dropped}
        tried = spec.model_copy(update=kept)
        try:
            with collect_notes() as attempt_notes:
                observations = read_layout(table, tried, covariate_positions(table, tried), ids)
        except InputError as error:
            errors.append(error)
            continue
        for key in dropped:
            note(
                f"the data does not fit the model's {option(key)}, {formats[key]!r}, so that "
                "was detected afresh.",
                code="format-changed",
                level=Level.WARNING,
            )
        for attempt_note in attempt_notes:
            note(attempt_note)
        return tried, observations
    raise errors[0]


def _warn_of_counted_weeks(observations: Observations, saved: Dataset) -> None:
    """Weeks that were counted from the first get the same dates only from the same first."""
    times = observations.times
    if not saved.schema.read_as.startswith(CONSECUTIVE) or times is None or times.period != "week":
        return
    if times.ticks.min() > min(calendar.listed[0] for calendar in saved.calendars):
        note(
            "the model's weeks are not ISO weeks and were counted from the first, so the "
            "new rows may be placed a week off. Give the whole history, from that first week.",
            code="counted-weeks",
            level=Level.WARNING,
        )


def _positions(table: Table) -> dict[str, int]:
    """Each column by its folded header, without repeated headers, which name no one column."""
    headers = [fold(name) for name in table.header]
    uses = Counter(headers)
    return {
        name: position
        for position, name in enumerate(headers)
        if table.header[position] and uses[name] == 1
    }


def _with_blank_columns(table: Table, spec: DataSpec, saved: Dataset) -> Table:
    """Add, as blanks, the columns that newer data may lack.

    These are the static covariates and, in a file that only gives a plan or the future of known
    covariates, the value and the past covariates.
    """
    schema = saved.schema
    header = set(map(fold, table.header))
    covariates = [encoding.name for encoding in _encodings(saved)]
    named = {fold(name) for name in (*schema.time, *schema.id, *covariates)}
    optional = list(spec.exogenous.static)
    is_what_if = (spec.exogenous.known or spec.plan) and not header & set(map(fold, schema.value))
    # Another column of numbers may be the value, under another name.
    if is_what_if and all(
        fold(table.name(col)) in named or table.kind(col) is not CellKind.NUMBER
        for col in table.positions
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
    col = _positions(table).get(fold(schema.time[0])) if schema.time else None
    if col is not None and is_text(columns[col]):
        for years, century in (("[0-4]", "20"), ("[5-9]", "19")):
            pattern = rf"^({years}\d[-/.]\d\d?[-/.]\d\d?\b)"
            columns[col] = pc.replace_substring_regex(columns[col], pattern, rf"{century}\1")
    return replace(table, columns=columns)


def _with_saved_categories(table: Table, spec: DataSpec, saved: Dataset) -> Table:
    """Spell each covariate as it was fitted: True, TRUE, 1 and 1.0 are all the same."""
    columns = list(table.columns)
    encodings = _encodings(saved)
    # Covariates that differ in number are reported where they are read.
    for position, encoding in zip(covariate_positions(table, spec), encodings, strict=False):
        categories = encoding.categories
        if not categories and table.kind(position) is CellKind.NUMBER:
            continue
        codes, texts = table.labels(position)
        spellings = {_meaning(category): category for category in categories or ("0", "1")}
        lost = _BLANK_TO_PANDAS.intersection(categories)
        if "" in texts and "" not in spellings and len(lost) == 1 and not table.separator:
            spellings[""] = lost.pop()
            note(
                f"Took the blank cells of {table.title(position)} for the category "
                f"{quote(spellings[''])}, which pandas reads as missing.",
                code="blank-category",
            )
        spelled = [
            text if text in categories else spellings.get(_meaning(text), text) for text in texts
        ]
        if spelled != texts:
            columns[position] = pa.array(spelled, pa.string()).take(codes)
    return replace(table, columns=columns, _kinds={})


def _encodings(saved: Dataset) -> list[Covariate]:
    return [*saved.inputs, *(covariate.encoding for covariate in saved.static)]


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
    positions = _positions(table)
    taken = {fold(name) for role in (spec.time, spec.value, spec.id) for name in listed(role)}
    roles = {}
    for role in ("time", "value", "id"):
        saved = getattr(schema, role)
        given = listed(getattr(spec, role))
        if given and list(map(fold, given)) != list(map(fold, saved)):
            continue
        found = tuple(
            name for name in saved if fold(name) in positions and (given or fold(name) not in taken)
        )
        # With a column for each series, the table may hold only some of them.
        if found and (found == saved or (role == "value" and not schema.id)):
            roles[role] = found
    if spec.layout == "columns" and spec.value is None and "value" in roles and "time" in roles:
        # Any other column of numbers is a new series.
        taken.update(map(fold, (*schema.time, *schema.value, *schema.id)))
        reserved = {*covariate_positions(table, spec), table.index}
        for name, position in positions.items():
            is_free = name not in taken and position not in reserved
            if is_free and table.kind(position) is CellKind.NUMBER:
                roles["value"] += (table.header[position],)
    return dict(roles)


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


def _reread_time_numbers(table: Table, observations: Observations, schema: Schema) -> None:
    """Read numeric times beside the saved ones: alone, period 1001 would look like a year."""
    numbers = time_numbers(table, observations)
    earlier = schema.time_numbers or ((1.0,) if schema.read_as == COUNTED else ())
    if numbers is None or not earlier or schema.read_as.startswith("as an order"):
        return
    times = from_numbers(np.r_[numbers, earlier], table.header[observations.roles["time"][0]])
    if times.read_as == schema.read_as:
        observations.times = replace(times, ticks=times.ticks[: len(numbers)])


def _check_ids(observations: Observations, saved: Dataset) -> None:
    """Refuse data that does not say which of the saved series it continues."""
    given = observations.raw_series
    ids = [series.id for series in saved.series]
    is_named = observations.roles.get("id") or observations.layout == "rows"
    if is_named or len(ids) == len(given) == 1 or any(raw.id in ids for raw in given):
        return
    id_columns = saved.schema.id
    remedy = f"Add the column {names(id_columns)}" if id_columns else "Name the columns like them"
    raise InputError(
        f"The data does not say which of the model's series it holds: {names(ids)}. {remedy}, "
        f"or set {option('id')}."
    )


def _match_ids(observations: Observations, saved: Dataset) -> None:
    """Give a series its saved id where only the spelling can differ."""
    ids = [series.id for series in saved.series]
    given = observations.raw_series
    if len(ids) == len(given) == 1 and not (saved.schema.id and observations.roles.get("id")):
        if given[0].id not in (ids[0], "value"):
            note(
                f"Took {quote(given[0].id)} for the model's series {quote(ids[0])}.",
                code="series-renamed",
                series=ids,
            )
        given[0].id = ids[0]
        return
    present = {raw.id for raw in given}
    unknown = present.difference(ids)
    if not unknown:
        return
    uses = Counter(map(_bare_id, [*ids, *present]))
    unmatched = {_bare_id(name): name for name in ids if name not in present}
    matches = []
    for raw in given:
        if raw.id not in unknown:
            continue
        bare = _bare_id(raw.id)
        # Two uses are the saved id and this one. With more, the match would be ambiguous.
        if bare in unmatched and uses[bare] == 2:
            matches.append(f"{raw.id} as {unmatched[bare]}")
            raw.id = unmatched[bare]
    if matches:
        note(
            f"Read the ids {names(matches, 3)}: they differ only in spaces, zeros or an exponent.",
            code="ids-respelled",
        )


def _bare_id(series_id: str) -> str:
    """An id without what another program may spell differently: spaces, zeros and exponents."""
    parts = as_seen(pa.array(series_id.split("/"))).to_pylist()
    return "/".join(_number(part) if _NUMBER.fullmatch(part) else part for part in parts)
