"""`load`. It imports the readers only when called, because pandas loads slowly."""

from pathlib import Path

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option
from tsforecast.data.dataset import Dataset
from tsforecast.data.spec import DataSpec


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
    from tsforecast.data.files.builtin import builtin_series
    from tsforecast.data.files.formats import read_file
    from tsforecast.data.files.frames import read_memory
    from tsforecast.data.files.stacked import only_table
    from tsforecast.data.series.build import build_dataset

    notes: list[str] = []
    if source is not None:
        table = read_memory(source)
    elif spec.dataset is not None:
        table = read_memory(builtin_series(spec.dataset))
    elif spec.path is not None:
        table = read_file(spec, base, notes)
    else:
        raise InputError("There is no data: give data.path or data.dataset.")
    if like is None and (source is not None or spec.dataset is not None):
        only_table(table, spec)
        unused = [key for key in ("sheet", "encoding") if getattr(spec, key) is not None]
        notes += [f"Warning: {option(key)} has no effect, as no file is read." for key in unused]
    return build_dataset(table, spec, like, notes, join, rewind).with_future(future)
