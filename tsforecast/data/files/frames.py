"""Read sources whose columns have types: Parquet, Arrow, frames and arrays.

In-memory data becomes an Arrow table first, so that it reads the same as its Parquet snapshot.
"""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.errors import InputError
from tsforecast._base.messages import quote
from tsforecast.data.cells.arrow import Column, as_text, distinct_cells, is_text
from tsforecast.data.cells.keywords import is_time_name
from tsforecast.data.files.folders import ParquetFolder
from tsforecast.data.files.sources import accept
from tsforecast.data.files.table import SourceType, Table, check_shape, check_size
from tsforecast.data.spec import DataSpec

# Keys of Arrow metadata that record what the source was. Saved snapshots hold them.
_INDEX = b"tsforecast.index"  # the position of the column that was an index of dates
_LAYOUT = b"tsforecast.layout"  # present for a 2-D array, which has a column for each series
_LEVELS = b"tsforecast.levels"  # present for a Series with a MultiIndex
_HEADER_ROWS = b"tsforecast.header_rows"  # the levels of a frame's column names
_CATEGORIES = b"tsforecast.categories"  # a categorical column's type, categories and order
_UNCONVERTIBLE = (pa.ArrowException, ArithmeticError, LookupError, TypeError, ValueError)


def read_memory(source: object) -> Table:
    return _to_table(_to_arrow(source))


def write_parquet(source: object, file: Path, columns: list[int] | None = None) -> None:
    """`columns` are positions in the table that `read_memory` gives. Default: all."""
    import pyarrow.parquet

    arrow = _to_arrow(source)
    if columns is not None:
        arrow = _selected(arrow, columns)
    pyarrow.parquet.write_table(_for_parquet(arrow), file)


def _selected(arrow: Any, columns: list[int]) -> Any:
    """Some of the columns, with the metadata that refers to their positions."""
    metadata = dict(arrow.schema.metadata or {})
    index = _index_position(metadata.pop(_INDEX, None), arrow.num_columns)
    if index in columns:
        metadata[_INDEX] = b"%d" % columns.index(index)
    if _HEADER_ROWS in metadata:
        rows = json.loads(metadata[_HEADER_ROWS])
        kept = [[row[col] for col in columns if col < len(row)] for row in rows]
        metadata[_HEADER_ROWS] = json.dumps(kept).encode()
    return arrow.select(columns).replace_schema_metadata(metadata)


def read_parquet(content: bytes) -> Table:
    import pyarrow.parquet

    _register_pandas_types()
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        metadata = file.metadata
        check_shape(metadata.num_rows, metadata.num_columns)
        groups = range(metadata.num_row_groups)
        check_size(
            sum(metadata.row_group(index).total_byte_size for index in groups), "bytes in memory"
        )
        return _from_batches(file.iter_batches(2**14, use_threads=False), file.schema_arrow)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged or cut short: {error}") from error


def read_arrow(content: bytes) -> Table:
    _register_pandas_types()
    try:
        if not content.startswith(b"ARROW1"):
            stream = pa.ipc.open_stream(pa.BufferReader(content))
            return _from_batches(stream, stream.schema)
        file = pa.ipc.open_file(pa.BufferReader(content))
        return _from_batches(map(file.get_batch, range(file.num_record_batches)), file.schema)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"The Arrow file is damaged or cut short: {error}") from error


def _register_pandas_types() -> None:
    """Teach Arrow pandas' periods and intervals, which it otherwise reads as bare numbers."""
    pa.array(pd.array([], dtype="period[D]"))  # pandas registers both on their first use.


def _from_batches(batches: Any, schema: Any) -> Table:
    kept = []
    size = 0
    for batch in batches:
        size += batch.get_total_buffer_size()  # before pyarrow 24, nbytes fails on string views
        check_size(size, "bytes in memory")
        kept.append(batch)
    return _to_table(_from_arrow(pa.Table.from_batches(kept, schema)))


def _from_arrow(table: Any) -> Any:
    """A table that pandas wrote goes back through pandas, which restores its index and periods."""
    extensions = [getattr(kind, "extension_name", "") for kind in table.schema.types]
    if not table.schema.pandas_metadata and "pandas.period" not in extensions:
        return table
    with warnings.catch_warnings():
        # Older files spell frequencies in ways that pandas has deprecated, such as A-DEC.
        warnings.simplefilter("ignore", FutureWarning)
        return _from_frame(table.to_pandas())


def _for_parquet(arrow: Any) -> Any:
    """Parquet remembers only categories that are text, so metadata holds them and their type.

    Types that it cannot hold at all are written as the reader sees them.
    """
    for col, field in enumerate(arrow.schema):
        if pa.types.is_dictionary(field.type):
            column = arrow.column(col).combine_chunks()
            source = _source_type(field, column)
            texts = _simplified(column)
            kind = pa.schema([("", source.values)]).serialize().to_pybytes().hex()
            described = {_CATEGORIES: json.dumps([kind, source.categories, source.ordered])}
            arrow = arrow.set_column(col, pa.field(field.name, texts.type, True, described), texts)
        elif not _fits_parquet(arrow.column(col)):
            arrow = arrow.set_column(
                col, field.name, _simplified(arrow.column(col).combine_chunks())
            )
    return arrow


def _fits_parquet(column: Column) -> bool:
    import pyarrow.parquet

    try:
        pyarrow.parquet.write_table(pa.table({"": column[:1]}), pa.BufferOutputStream())
    except pa.ArrowException:
        return False
    return True


def _source_type(field: Any, column: Column) -> SourceType:
    described = (field.metadata or {}).get(_CATEGORIES)
    if described:
        kind, categories, ordered = json.loads(described)
        values = pa.ipc.read_schema(pa.py_buffer(bytes.fromhex(kind))).types[0]
        return SourceType(values, tuple(categories), ordered)
    if not pa.types.is_dictionary(field.type):
        return SourceType(field.type)
    texts = pc.utf8_normalize(as_text(_simplified(column.dictionary)), "NFC")
    return SourceType(field.type.value_type, tuple(texts.to_pylist()), field.type.ordered)


def _to_table(arrow: Any) -> Table:
    check_shape(arrow.num_rows, arrow.num_columns)
    if not arrow.num_rows:
        raise InputError("The data is empty.")
    metadata = arrow.schema.metadata or {}
    columns = [_in_one_piece(column) for column in arrow.columns]
    return Table(
        [name.strip() for name in arrow.column_names],
        [_simplified(column) for column in columns],
        np.arange(1, arrow.num_rows + 1),
        index=_index_position(metadata.get(_INDEX), arrow.num_columns),
        layout="columns" if _LAYOUT in metadata else None,
        has_index_levels=_LEVELS in metadata,
        header_rows=json.loads(metadata.get(_HEADER_ROWS, "[]")),
        types=dict(enumerate(map(_source_type, arrow.schema, columns))),
    )


def _in_one_piece(chunks: Any) -> Column:
    check_size(chunks.get_total_buffer_size(), "bytes")
    return chunks.combine_chunks()


def _index_position(recorded: bytes | None, columns: int) -> int | None:
    if recorded is None:
        return None
    return columns - 1 if recorded == b"last" else int(recorded)


def _simplified(column: Column) -> Column:
    """Cast a column to one of the four types in a `Table`: number, timestamp, category or text."""
    try:
        return _cast(column)
    except _UNCONVERTIBLE:
        # It matters only if the column is used, and then its cells are reported as any bad ones.
        return pa.array([f"<{column.type}>"] * len(column), pa.string())


def _cast(column: Column) -> Column:
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return _as_python_text(column) if kind == pa.uuid() else _cast(column.storage)
    if pa.types.is_dictionary(kind):
        # Simplify first: Arrow cannot pick from the string views that Polars writes.
        simple = pa.DictionaryArray.from_arrays(column.indices, _simplified(column.dictionary))
        rows, cells = distinct_cells(simple)
        texts = as_text(cells.fill_null("") if is_text(cells) else cells)
        return texts.dictionary_encode().take(rows)
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return column  # Long ids would not survive a float.
    if pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        numbers = pc.cast(column, pa.float64())
        return pc.if_else(pc.is_nan(numbers), None, numbers)  # pandas has no other kind of null
    if pa.types.is_duration(kind):
        return _column(column.to_pandas())
    if pa.types.is_time(kind):
        return as_text(pc.cast(column, pa.time64("us"), safe=False))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return pc.cast(column, pa.timestamp("us", getattr(kind, "tz", None)), safe=False)
    is_bytes = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    if is_bytes or pa.types.is_fixed_size_binary(kind) or pa.types.is_nested(kind):
        return _as_python_text(column)
    return pc.utf8_trim_whitespace(as_text(column).fill_null(""))


def _as_python_text(cells: Any) -> Column:
    objects = cells.to_pylist() if isinstance(cells, pa.Array) else cells
    texts = ("" if cell is None else str(cell) for cell in objects)
    return pa.array([text.encode(errors="backslashreplace") for text in texts], pa.string())


def _to_arrow(source: object) -> Any:
    source = accept(source)
    if isinstance(source, ParquetFolder):
        source = source.read()
    if isinstance(source, pa.Table):
        return _from_arrow(source)
    if isinstance(source, pd.Series):
        return _from_frame(source.to_frame("value" if source.name is None else source.name))
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if isinstance(source, Mapping):
        return _from_mapping(source)
    array = _array(source, "The data")
    if array.ndim == 1:
        return pa.table({"value": _column(array)})
    columns = {f"column {index + 1}": _column(array[:, index]) for index in range(array.shape[1])}
    return pa.table(columns, metadata={_LAYOUT: b"columns"})


def _array(source: object, subject: str) -> Any:
    if isinstance(source, np.ma.MaskedArray):
        source = np.where(np.ma.getmaskarray(source), np.nan, source.data)
    try:
        array = np.asarray(source)
    except ValueError as error:
        raise InputError(
            f"{subject} has rows of differing lengths. Give a mapping of id to values."
        ) from error
    if array.ndim not in (1, 2) or array.dtype.kind == "c":
        raise InputError(
            f"{subject} must be a frame, real numbers in one or two dimensions, or a mapping of "
            f"id to values, not this {type(source).__name__}."
        )
    return array


def _from_frame(frame: pd.DataFrame) -> Any:
    header = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    columns = [_column(frame.iloc[:, col]) for col in range(frame.shape[1])]
    if frame.shape[1] == 1 and frame.index.nlevels > 1:
        return _from_levels(header[0], columns[0], frame.index)
    metadata = {}
    # The index goes last, so that columns keep their numbers.
    levels = [frame.index.get_level_values(col) for col in range(frame.index.nlevels)]
    for level in sorted(levels, key=_is_dated):
        if _is_informative(level, alone=frame.shape[1] == 1) and str(level.name) not in header:
            header.append(_index_name(level))
            columns.append(_column(level))
            metadata = {_INDEX: b"last"} if _is_dated(level) else {}
    if not metadata and not any(pa.types.is_temporal(column.type) for column in columns):
        # Years as periods are written as numbers, which would not show that they are the time.
        periods = [col for col, kind in enumerate(frame.dtypes) if isinstance(kind, pd.PeriodDtype)]
        is_annual = len(periods) == 1 and frame.dtypes.iloc[periods[0]] == "period[Y-DEC]"
        if is_annual and not any(map(is_time_name, header)):
            metadata = {_INDEX: b"%d" % periods[0]}
    if frame.columns.nlevels > 1:
        rows = [list(map(str, row)) for row in zip(*frame.columns, strict=True)]
        metadata[_HEADER_ROWS] = json.dumps(rows).encode()
    return pa.table(columns, names=header, metadata=metadata)


def _from_levels(name: str, values: Column, index: pd.Index) -> Any:
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    # Unnamed whole numbers are ids in an outer level, but row numbers in the innermost.
    if not any(map(_is_dated, levels)) and not _is_informative(levels[-1], alone=True):
        levels.pop()
    header = [name]
    columns = [values]
    for i, level in sorted(enumerate(levels), key=lambda pair: _is_dated(pair[1])):
        is_time = _is_dated(level) or (i == index.nlevels - 1 and _holds_years(level))
        title = _index_name(level) if level.name is not None or is_time else ""
        header.append(title if title and title not in header else f"level {i}")
        columns.append(_column(level))
    metadata = {_LEVELS: b"all"} | ({_INDEX: b"last"} if any(map(_is_dated, levels)) else {})
    return pa.table(columns, names=header, metadata=metadata)


def _is_dated(index: pd.Index) -> bool:
    starts = index.left if isinstance(index, pd.IntervalIndex) else index
    return isinstance(starts, pd.DatetimeIndex | pd.PeriodIndex)


def _index_name(index: pd.Index) -> str:
    if index.name is not None:
        return str(index.name)
    if _is_dated(index):
        return "time"
    return "year" if _holds_years(index) else "index"


def _holds_years(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and len(index) > 0 and 1600 <= index.min() <= index.max() < 2100


def _is_informative(index: pd.Index, alone: bool) -> bool:
    """Whether an index holds times or ids, rather than pandas' leftover row numbers.

    `alone` says that the frame has one column, so that an unnamed index of years must be its time.
    """
    if index.name is not None or index.dtype.kind not in "iu":
        return True
    return alone and _holds_years(index)


def _column(cells: Any) -> Column:
    if isinstance(cells.dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(cells)
        written = {"Y-DEC": "%Y", "M": "%Y-%m"}.get(periods.freqstr)
        cells = periods.strftime(written) if written else periods.to_timestamp()
    elif isinstance(cells.dtype, pd.IntervalDtype) and _is_dated(pd.IntervalIndex(cells)):
        cells = pd.IntervalIndex(cells).left
    elif isinstance(cells.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(cells)
        codes = pa.array(categorical.codes, pa.int32(), mask=categorical.codes < 0)
        categories = _column(np.asarray(categorical.categories))
        if pa.types.is_boolean(categories.type) or pa.types.is_temporal(categories.type):
            categories = pc.cast(categories, pa.string())  # as stored ids and covariates spell them
        return pa.DictionaryArray.from_arrays(codes, categories, ordered=categorical.ordered)
    elif cells.dtype.kind == "m":
        cells = pd.TimedeltaIndex(cells).total_seconds()
    try:
        column = pa.array(cells, from_pandas=True)
    except _UNCONVERTIBLE:
        # Read mixed objects as text, so that parsing reports any that is not a number.
        column = _as_python_text(cells)
    return _in_one_piece(column) if isinstance(column, pa.ChunkedArray) else column


def _from_mapping(source: Mapping[Any, Any]) -> Any:
    if not source:
        raise InputError("The data is empty.")
    for name, item in source.items():
        if name in DataSpec.model_fields and isinstance(item, str | Path):
            raise InputError(
                f"A mapping as data holds a series for each id, but {quote(name)} is a key of "
                'data. Give such keys as arguments, as in auto("sales.csv", 12, value="units").'
            )
    arrays = [_array(item, f"Series {quote(name)}") for name, item in source.items()]
    for name, array in zip(source, arrays, strict=True):
        if array.ndim != 1 or not len(array) or array.dtype.kind in "mM":
            raise InputError(
                f"Series {quote(name)} must be a list of numbers. A mapping holds a series for "
                "each id; for named columns, give a DataFrame."
            )
    ids = [str(name) for name in source]
    if len(set(ids)) < len(ids):
        raise InputError("Two ids of the mapping are the same as text. Rename one.")
    codes = np.repeat(np.arange(len(ids), dtype=np.int32), [len(array) for array in arrays])
    columns = {"unique_id": pa.array(ids).take(codes), "y": _column(np.concatenate(arrays))}
    indexes = [
        item.index
        for item in source.values()
        if isinstance(item, pd.Series) and _is_informative(item.index, alone=True)
    ]
    if indexes and (len(indexes) < len(ids) or len({str(index.dtype) for index in indexes}) > 1):
        raise InputError("Give every series of the mapping the same kind of index, or none.")
    if indexes:
        columns["ds"] = _column(indexes[0].append(indexes[1:]))
    return pa.table(columns)
