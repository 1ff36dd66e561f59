"""Read the columns of `data.plan`: forecasts made elsewhere, which may be blank anywhere."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.notes import collect_notes
from tsforecast.data.cells.keywords import fold
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.series.from_model import ModelBuilder
from tsforecast.data.spec import NO_HOLIDAYS, DataSpec, Exogenous, listed


def without_plans(table: Table, spec: DataSpec) -> Table:
    """Blank those columns, so that none is taken for a series. One that is a covariate stays."""
    hidden = set(map(fold, listed(spec.plan)))
    if hidden.intersection(map(fold, listed(spec.value))):
        raise InputError(f"The value cannot also be the plan. Correct {option('plan')}.")
    hidden.difference_update(map(fold, (*spec.exogenous.known, *spec.exogenous.past)))
    blank = pa.nulls(len(table), pa.float64())
    pairs = zip(table.header, table.columns, strict=True)
    columns = [blank if fold(name) in hidden else column for name, column in pairs]
    return replace(table, columns=columns, _kinds={}) if hidden else table


def with_plans(dataset: Dataset, table: Table, spec: DataSpec, saved: Dataset | None) -> Dataset:
    """Give each series its plans. Newer data may lack them, and a blank keeps the `saved` cell."""
    plans = {series.id: dict(series._plans) for series in saved.series} if saved else {}
    name: str
    for name in listed(spec.plan):
        if saved is None:
            _check(dataset, table, name)
        elif fold(name) not in map(fold, table.header) or _is_blank(table, name):
            continue
        for id, (positions, values) in _read(dataset, table, spec, name).items():
            start, before = plans.setdefault(id, {}).get(name, (int(positions[0]), np.empty(0)))
            positions = np.r_[start + np.arange(len(before)), positions]
            cells = np.full(np.ptp(positions) + 1, np.nan)
            cells[positions - positions.min()] = np.r_[before, values]
            plans[id][name] = (int(positions.min()), cells)
    planned = (replace(series, _plans=plans.get(series.id, {})) for series in dataset.series)
    return replace(dataset, series=tuple(planned))


def _is_blank(table: Table, name: str) -> bool:
    return not table.sample(table.find(name, option("plan")))


def _check(dataset: Dataset, table: Table, name: str) -> None:
    if _is_blank(table, name):
        raise InputError(f"The plan {quote(name)} has no values.")
    if len(dataset.schema.value) != 1:
        raise InputError(
            f"The plan {quote(name)} needs a row for each series and time, with one column of "
            f"values beside it. Name that with {option('value')}."
        )


def _read(
    dataset: Dataset, table: Table, spec: DataSpec, name: str
) -> dict[str, tuple[Ints, Floats]]:
    """By id, the positions that have a plan, with the series' offset, and the plan there.

    It is read as newer values would be, so that its rows are placed and combined as theirs are.
    """
    changes = {"value": name, "exogenous": Exogenous(), "series": None, "end": None}
    changes |= {"absent": "gap", "far_times": "keep", "holidays": NO_HOLIDAYS}
    like = replace(dataset, inputs=(), static=(), features=(), holidays=None)
    with collect_notes():  # those on the rows and their times have been given for the values
        builder = ModelBuilder(table, spec.model_copy(update=changes), like, False, False)
        read = builder.build()
    index_of = {series.id: index for index, series in enumerate(dataset.series)}
    found: dict[str, tuple[Ints, Floats]] = {}
    for plan, calendar in zip(read.series, read.calendars, strict=True):
        if plan.id not in index_of:
            continue
        given = np.flatnonzero(plan.observed)
        positions = plan.offset + given
        of_values = dataset.calendars[index_of[plan.id]]
        if of_values.gapless or not of_values.dated:  # then two calendars may count differently
            steps = [of_values.position(time) for time in calendar.times(given).tolist()]
            positions = dataset.series[index_of[plan.id]].offset + np.array(steps)
        found[plan.id] = (positions, plan.values[given])
    return found
