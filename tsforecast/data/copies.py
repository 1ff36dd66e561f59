"""Copies data that has no file of its own, without the columns that the study does not read.

Those may be private, and a run's folder gets passed on. The readers are imported only when they
are called, because pandas loads slowly.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsforecast._base.errors import InputError
from tsforecast._base.notes import Level, collect_notes, note
from tsforecast.data.dataset import Dataset
from tsforecast.data.loading import load
from tsforecast.data.spec import DataSpec, listed

if TYPE_CHECKING:
    from tsforecast.data.files.table import Table


def snapshot(spec: DataSpec, source: object, folder: Path) -> DataSpec:
    """Save the columns of in-memory data that a spec reads as Parquet, to read them again later.

    Args:
        spec: How to read the data.
        source: The data, in any form that `load` takes.
        folder: The existing folder to write `data.parquet` in.

    Returns:
        The spec that reads the copy, with its path relative to `folder`.
    """
    from tsforecast.data.files.frames import read_memory, write_parquet
    from tsforecast.data.files.sources import accept

    source = accept(source)  # a stream can be read only once
    file = folder / "data.parquet"
    spec = spec.model_copy(update={"path": file.name, "dataset": None})
    narrow = None
    original = None
    with suppress(InputError):  # nothing then says which columns are needed
        columns, narrow = _narrowed(read_memory(source), spec)
        original = load(spec, source=source) if narrow else None
    if narrow and original:
        write_parquet(source, file, columns)
        if _reads_the_same(narrow, file, original):
            return narrow
    write_parquet(source, file)
    return spec


def snapshot_of_bytes(spec: DataSpec, content: bytes, folder: Path) -> DataSpec:
    """As `snapshot`, for what came from standard input. The file is named `data`."""
    import pyarrow as pa
    import pyarrow.csv

    from tsforecast.data.cells.arrow import as_text
    from tsforecast.data.files.formats import read_file

    file = folder / "data"
    spec = spec.model_copy(update={"path": file.name})
    file.write_bytes(content)
    with collect_notes():  # The study has given them already.
        table = read_file(spec, folder)
    columns, narrow = _narrowed(table, spec)
    if narrow is None:
        return spec
    original = load(spec, base=folder)
    narrow = narrow.model_copy(update=dict.fromkeys(("sheet", "table", "encoding")))
    cells = [as_text(table.columns[col]) for col in columns]
    # The separator is a clue to the decimal mark.
    options = pyarrow.csv.WriteOptions(delimiter=";" if table.separator == ";" else ",")
    pyarrow.csv.write_csv(pa.table(cells, [table.name(col) for col in columns]), file, options)
    if _reads_the_same(narrow, file, original):
        return narrow
    file.write_bytes(content)
    return spec


def _narrowed(table: Table, spec: DataSpec) -> tuple[list[int], DataSpec | None]:
    """The columns that a spec reads and, unless those are all, the spec for a copy of them."""
    from tsforecast.data.columns.detection import read_layout
    from tsforecast.data.covariates.reading import covariate_positions

    covariates = covariate_positions(table, spec)
    covariates += [table.find(name, "data.plan") for name in map(str, listed(spec.plan))]
    with collect_notes():  # The study has given them already.
        observations = read_layout(table, spec, covariates, [])
    columns = sorted({*covariates, *observations.columns_read})
    if len(columns) == len(table.columns):
        return columns, None

    def renamed(given: Any) -> Any:
        """Columns move in the copy, so one that was given by its number gets its name."""
        if isinstance(given, tuple):
            return tuple(map(renamed, given))
        if not str(given).isdecimal():
            return given
        position = table.find(given, "data")
        is_unique = table.header.count(table.name(position)) <= 1
        return table.name(position) if is_unique else columns.index(position) + 1

    # In a table without roles, `value` names rows.
    roles = ("time", "id", "value") if observations.roles else ("time", "id")
    groups = {group: renamed(names) for group, names in spec.exogenous}
    changes = {role: renamed(getattr(spec, role)) for role in roles}
    changes["exogenous"] = spec.exogenous.model_copy(update=groups)
    return columns, spec.model_copy(update=changes)


def _reads_the_same(spec: DataSpec, file: Path, original: Dataset) -> bool:
    """Whether a copy gives the original's data. Detection may differ without some columns."""
    with suppress(InputError):
        if _content(load(spec, base=file.parent)) == _content(original):
            return True
    note(
        "the copy of the data holds columns that the study does not use, because it "
        "reads differently without them. Leave them out of the data if they are private.",
        code="unused-columns-copied",
        level=Level.WARNING,
    )
    return False


def _content(data: Dataset) -> list[object]:
    futures = [series.known.tobytes() for series in data.series]
    return [data.fingerprint(), futures, data.keys, data.percent]
