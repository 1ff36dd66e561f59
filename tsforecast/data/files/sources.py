"""Which objects count as data in memory. Polars and Arrow objects become Arrow tables."""

import sys
from collections.abc import Mapping
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast.data.files.folders import ParquetFolder, is_dask_frame

# np.asarray would take such a frame too, but lose its headers and read its dates as numbers.
_SIGNS_OF_A_FRAME = ("columns", "column_names", "__dataframe__")
_SIGNS_OF_AN_ARRAY = ("__array__", "__array_interface__")
_ARROW_EXPORTS = ("__arrow_c_stream__", "__arrow_c_array__")


def accept(source: object) -> object:
    """The data in a form that can be read again and again, or an InputError that names its type.

    A lazy frame is computed and a stream is read to its end, so that the search and the run's copy
    of the data see the same rows.
    """
    kind = type(source)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.DataFrame | pandas.Series | pandas.Index):
        return source
    if isinstance(source, Mapping | ParquetFolder):
        return source
    if is_dask_frame(source):
        return ParquetFolder.of_dask(source)
    if _library(kind) == "polars" or _has(kind, _ARROW_EXPORTS):
        table = _as_arrow(source)
        if table is not None:
            return table
    elif not _has(kind, _SIGNS_OF_A_FRAME) and not isinstance(source, str | bytes | bytearray):
        is_sequence = hasattr(kind, "__len__") and hasattr(kind, "__getitem__")
        if (is_sequence and _library(kind) != "pandas") or _has(kind, _SIGNS_OF_AN_ARRAY):
            return source
    raise InputError(
        "The data must be a path, a pandas, Polars or Arrow frame or series, a list or array of "
        f"numbers, or a mapping of id to values, not this {_name(kind)}."
    )


def _as_arrow(source: Any) -> Any:
    """None for an object of Polars that holds no data, such as an expression."""
    import narwhals.stable.v2 as nw
    import pyarrow as pa

    if isinstance(source, pa.Table):
        return source
    if isinstance(source, pa.Array):
        source = pa.chunked_array([source])
    try:
        if _library(type(source)) != "polars" and not isinstance(source, pa.ChunkedArray):
            return pa.table(source)
        frame = nw.from_native(source, allow_series=True, pass_through=True)
        if isinstance(frame, nw.Series):
            frame = frame.alias(frame.name or "value").to_frame()
        elif isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            return None
        # Arrow has no 128-bit integers, and would get Python objects as their addresses.
        wide = [name for name, dtype in frame.schema.items() if dtype in (nw.Int128, nw.UInt128)]
        fits = {name: all(abs(n or 0) < 2**63 for n in frame[name].to_list()) for name in wide}
        table = frame.with_columns(
            nw.col(name).cast(nw.Int64 if fits[name] else nw.String) for name in wide
        )
        objects = [name for name, dtype in frame.schema.items() if dtype == nw.Object]
        arrow = table.drop(objects).to_arrow() if objects else table.to_arrow()
        for name in objects:
            texts = [None if cell is None else str(cell) for cell in frame[name].to_list()]
            columns = [*arrow.columns, pa.array(texts, pa.string())]
            arrow = pa.table(columns, names=[*arrow.column_names, name])
        return arrow.select(frame.columns)
    except Exception as error:  # each library has its own errors, as for a query that fails
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"Cannot read this {_name(type(source))}: {cause}") from error


def _has(kind: type, attributes: tuple[str, ...]) -> bool:
    return any(hasattr(kind, attribute) for attribute in attributes)


def _library(kind: type) -> str:
    """Of a subclass of a Polars class, "polars"."""
    libraries = [base.__module__.partition(".")[0] for base in kind.__mro__]
    return "polars" if "polars" in libraries else libraries[0]


def _name(kind: type) -> str:
    library = kind.__module__.partition(".")[0]
    return kind.__name__ if library in ("builtins", "__main__") else f"{library}.{kind.__name__}"
