"""A folder of Parquet files, which together are one table. A Dask frame becomes such a folder."""

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names

_SUFFIXES = (".parquet", ".parq", ".pq")
_UNNAMED_INDEX = re.compile(r"__null_dask_index__|__index_level_0__")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


@dataclass(frozen=True)
class ParquetFolder:
    """Subfolders count too, and one named as `store=7` gives its files' rows that column."""

    path: Path

    @classmethod
    def at(cls, path: str | os.PathLike[str] | None, base: Path) -> Self | None:
        """None unless the path, which may be relative to `base`, is a folder's."""
        whole = os.path.abspath(base / os.path.expanduser(path)) if path else ""
        return cls(Path(whole)) if os.path.isdir(whole) else None

    @classmethod
    def of_dask(cls, frame: Any) -> Self:
        """Compute the frame once, into files that last as long as the result."""
        # A cluster shares the project's folder, and seldom the system's temporary one.
        path = Path(tempfile.mkdtemp(prefix=".tsforecast-", dir=Path.cwd()))
        folder = cls(path)
        weakref.finalize(folder, shutil.rmtree, path, ignore_errors=True)
        frame.to_parquet(path)
        return folder

    @cached_property
    def files(self) -> list[Path]:
        """With part-9 before part-10. Names that start with . or _ are their writers' own."""
        found = [
            file
            for file in self.path.rglob("*")
            if file.suffix.lower() in _SUFFIXES
            and file.is_file()
            and not any(name[0] in "._" for name in file.relative_to(self.path).parts)
        ]
        if not found:
            raise InputError(
                f"The folder {str(self.path)!r} holds no file named *.parquet. Give one data file, "
                "or a folder of Parquet files."
            )
        return sorted(found, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))

    @cached_property
    def dataset(self) -> Any:
        """As Arrow's, with types that hold the cells of every file."""
        import pyarrow as pa
        import pyarrow.dataset
        import pyarrow.parquet

        schemas = []
        for file in self.files:
            with explaining_failure(file):
                schemas.append(_without_row_numbers(pyarrow.parquet.read_schema(file)))
            odd = set(schemas[0].names).symmetric_difference(schemas[-1].names)
            if odd:
                raise InputError(
                    f"Only one of {str(self.files[0])!r} and {str(file)!r} has "
                    f"{names(sorted(odd))}. Every file in the folder needs the same columns."
                )
        with explaining_failure(self.path):
            schema = pa.unify_schemas(_alike(schemas), promote_options="permissive")
            keys = [key for key in self._keys() if key.name not in schema.names]
            return pyarrow.dataset.dataset(
                list(map(str, self.files)),
                schema=pa.schema([*schema, *keys], schema.metadata),
                partitioning=pyarrow.dataset.partitioning(pa.schema(keys), flavor="hive"),
                partition_base_dir=str(self.path),
            )

    def _keys(self) -> list[Any]:
        """The columns in the subfolders' names. Arrow itself would read the code 007 as 7."""
        import pyarrow as pa

        is_whole: dict[str, bool] = {}
        for file in self.files:
            for name in file.relative_to(self.path).parent.parts:
                key, equals, cell = name.partition("=")
                if equals:
                    is_whole[key] = is_whole.get(key, True) and bool(_WHOLE_NUMBER.fullmatch(cell))
        return [pa.field(key, "int64" if whole else "string") for key, whole in is_whole.items()]

    def row_groups(self) -> list[Any]:
        """The smallest pieces that can be read alone, in order."""
        fragments = self.dataset.get_fragments()
        groups = [group for fragment in fragments for group in fragment.split_by_row_group()]
        return [group for group in groups if group.row_groups[0].num_rows]

    def read(self) -> Any:
        """The whole table."""
        from tsforecast.data.files.table import check_shape

        shape = (self.dataset.count_rows(), len(self.dataset.schema))
        try:
            check_shape(*shape)
        except InputError as error:
            raise InputError(
                f"{error} A larger folder is read in parts, if it has an id column and the study "
                "has a smaller sample, no hierarchy and no data.series."
            ) from None
        with explaining_failure(self.path):
            return self.dataset.to_table()


def _without_row_numbers(schema: Any) -> Any:
    """Dask writes them as a column, and pandas does for some frames."""
    import pyarrow as pa

    kept = (f for f in schema if not (_UNNAMED_INDEX.fullmatch(f.name) and f.type == pa.int64()))
    return pa.schema(kept, schema.metadata)


def _alike(schemas: list[Any]) -> list[Any]:
    """With a column categorical only if it is so in every file, as Arrow cannot unify the two."""
    import pyarrow as pa

    plain = {f.name for schema in schemas for f in schema if not pa.types.is_dictionary(f.type)}

    def decoded(field: Any) -> Any:
        is_odd = field.name in plain and pa.types.is_dictionary(field.type)
        return field.with_type(field.type.value_type) if is_odd else field

    return [pa.schema(map(decoded, schema), schema.metadata) for schema in schemas]


def is_dask_frame(source: object) -> bool:
    return type(source).__module__.startswith("dask") and hasattr(source, "to_parquet")


@contextmanager
def explaining_failure(path: Path | str) -> Iterator[None]:
    """Turn Arrow's errors in reading a file or folder into an InputError that names it."""
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {str(path)!r} as Parquet: {error}") from error
