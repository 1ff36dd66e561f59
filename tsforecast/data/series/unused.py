"""Point out columns that look like known covariates, but were not named as such."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from tsforecast.data.cells.keywords import COUNTER_NAMES, MISSING_MARKERS, header_key, is_time_name
from tsforecast.data.cells.kinds import CellKind
from tsforecast.data.columns.layouts import Observations
from tsforecast.data.columns.times import time_part
from tsforecast.data.covariates.reading import covariate_positions
from tsforecast.data.files.table import Table
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.spec import DataSpec

_MOST_COLUMNS = 50


def note_unused_future(
    table: Table,
    spec: DataSpec,
    observations: Observations,
    collection: Sequence[SortedSeries],
    notes: list[str],
) -> None:
    """Note the columns that change over time and are filled in after the last value."""
    series = max(collection, key=lambda each: len(each.rows))
    future = series.rows[np.flatnonzero(~np.isnan(series.values))[-1] + 1 :]
    if not len(future) or not observations.roles:  # Only long tables have roles, and covariates.
        return
    used = {*covariate_positions(table, spec), *chain(*observations.roles.values())}
    found = []
    for position in [at for at in table.positions if at not in used][:_MOST_COLUMNS]:
        name = table.header[position]
        is_time = table.kind(position) is CellKind.TIME or is_time_name(name)
        if not name or is_time or time_part(table, position) or header_key(name) in COUNTER_NAMES:
            continue
        codes, texts = table.labels(position)
        filled = any(
            texts[code].lower() not in {"", "nan", *MISSING_MARKERS} for code in codes[future]
        )
        if filled and np.ptp(codes[series.rows[series.rows >= 0]]):
            found.append(position)
    if found:
        flags = " ".join(f"--known {_as_argument(table.name(at))}" for at in found[:5])
        notes.append(
            f"Not used, though filled in after the last value: {table.titles(found, 5)}. To "
            f"forecast with what is known in advance, add {flags}, or set data.exogenous.known."
        )


def _as_argument(name: str) -> str:
    return name if name.isidentifier() else f'"{name}"'
