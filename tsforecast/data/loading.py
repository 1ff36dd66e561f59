"""`load`. It imports the readers only when called, because pandas loads slowly."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option
from tsforecast._base.notes import Level, collect_notes, note
from tsforecast.data.dataset import Dataset
from tsforecast.data.spec import DataSpec

if TYPE_CHECKING:
    from tsforecast.data.files.table import Table
    from tsforecast.data.series.build import Builder


def load(
    spec: DataSpec,
    *,
    base: Path = Path(),
    source: object = None,
    future: int = 0,
    like: Dataset | None = None,
    join: bool = False,
    rewind: bool = False,
) -> Dataset:
    """Read data into regularly spaced series.

    Args:
        spec: Where the data is and how to read it.
        base: The folder that a relative `spec.path` starts from.
        source: Data in memory, read in place of the spec's file or built-in set: a pandas, Polars
            or Arrow frame or series, a list, an array with a column for each series, or a mapping
            of id to values.
        future: How many steps past each series' end the known covariates must cover.
        like: The data that a model was fitted on. The result takes its roles of columns, formats,
            ids, seasons and encoding of covariates. Each `offset` counts from the same origin.
        join: Merge the rows with those of `like`, by series and time.
        rewind: With `join`, let data that only shows an earlier state of `like` end where it does.

    Returns:
        The series, their calendars, and notes on the decisions taken in reading them.

    Raises:
        InputError: If the data is unreadable or ambiguous. The message names the remedy.

    Example:
        >>> import pandas as pd
        >>> from tsforecast.data import DataSpec, load
        >>> frame = pd.DataFrame({"month": ["2024-01", "2024-02", "2024-04"], "units": [3, 5, 4]})
        >>> data = load(DataSpec(value="units"), source=frame)
        >>> data.calendars[0].step
        'month'
        >>> data.series[0].values.tolist()  # March is filled from February
        [3.0, 5.0, 5.0, 4.0]
        >>> data.series[0].observed.tolist()
        [True, True, False, True]
    """
    from tsforecast.data.series.build import Builder
    from tsforecast.data.series.from_model import ModelBuilder

    builder = partial(ModelBuilder, saved=like, join=join, rewind=rewind) if like else Builder
    return load_with(builder, spec, base, source, like).with_future(future)


def load_with(
    builder: Callable[[Table, DataSpec], Builder],
    spec: DataSpec,
    base: Path = Path(),
    source: object = None,
    like: Dataset | None = None,
) -> Dataset:
    """`load`, with the builder that turns the table into series."""
    from pyarrow import default_memory_pool

    from tsforecast.data.plans import with_plans, without_plans

    with collect_notes() as notes:
        table = _read_table(spec, base, source, is_first_read=like is None)
        dataset = builder(without_plans(table, spec), spec).build()
        if spec.plan:
            dataset = with_plans(dataset, table, spec, like)
    # The table took several times the memory of the series, and Arrow would keep that.
    del table
    default_memory_pool().release_unused()
    notes.sort(key=lambda each: each.code != "omitted-zeros")  # It matters most, so it goes first.
    return replace(dataset, notes=tuple(notes))


def _read_table(spec: DataSpec, base: Path, source: object, is_first_read: bool) -> Table:
    from tsforecast.data.files.builtin import builtin_series
    from tsforecast.data.files.formats import read_file
    from tsforecast.data.files.frames import read_memory
    from tsforecast.data.files.stacked import only_table

    if source is None and spec.dataset is not None:
        source = builtin_series(spec.dataset)
    if source is None:
        if spec.path is None:
            raise InputError("There is no data: give data.path or data.dataset.")
        return read_file(spec, base)
    table = read_memory(source)
    if not is_first_read:
        return table  # The spec may hold the keys of the file that the model was fitted on.
    for key in ("sheet", "encoding"):
        if getattr(spec, key) is not None:
            note(
                f"{option(key)} has no effect, as no file is read.",
                code="unused-option",
                level=Level.WARNING,
            )
    return only_table(table, spec)
