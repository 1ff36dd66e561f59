"""From a spec to a dataset. The readers are imported late, since they bring in pandas."""

from pathlib import Path

from tsforecast._base.errors import InputError
from tsforecast.data.dataset import Dataset
from tsforecast.data.spec import DataSpec

_SNAPSHOT = "data.parquet"


def load(
    spec: DataSpec,
    *,
    base: Path = Path(),
    source: object = None,
    future: int = 0,
    like: Dataset | None = None,
) -> Dataset:
    """Read `source`, which is data in memory, or else the set or the file that the spec names.

    Known inputs must reach `future` steps past each series' end. `like` is the data that a model
    was fitted on, whose ids, seasons, positions and encoding of inputs the result takes.
    """
    from tsforecast.data.files.builtin import builtin_series
    from tsforecast.data.files.formats import read_file
    from tsforecast.data.files.frames import read_memory
    from tsforecast.data.series.build import read_table

    notes: list[str] = []
    if source is not None:
        table = read_memory(source)
    elif spec.dataset is not None:
        table = read_memory(builtin_series(spec.dataset))
    elif spec.path is not None:
        table = read_file(spec, base, notes)
    else:
        raise InputError("There is no data: give data.path or data.dataset.")
    return read_table(table, spec, like, notes).with_future(future)


def snapshot(spec: DataSpec, source: object, folder: Path) -> DataSpec:
    """Copy in-memory data into the folder. The result's path is relative to the folder."""
    from tsforecast.data.files.frames import write_parquet

    write_parquet(source, folder / _SNAPSHOT)
    return spec.model_copy(update={"path": _SNAPSHOT, "dataset": None})
