"""Divides a folder's series into parts that fit in memory, however its files divide the rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from tsforecast._base.arrays import Ints
from tsforecast._base.cache import remember
from tsforecast._base.errors import InputError
from tsforecast._base.notes import collect_notes
from tsforecast.data.columns.detection import read_layout
from tsforecast.data.columns.layouts import SEPARATOR, Observations, RawSeries
from tsforecast.data.covariates.encoding import CovariateColumn
from tsforecast.data.covariates.reading import covariate_positions, infer_static
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.folders import ParquetFolder, explaining_failure
from tsforecast.data.files.frames import read_memory
from tsforecast.data.files.table import Table
from tsforecast.data.loading import load_with
from tsforecast.data.sampling import Sample, chosen_ids
from tsforecast.data.series.build import Builder
from tsforecast.data.series.from_model import ModelBuilder
from tsforecast.data.series.inferred import infer_description
from tsforecast.data.spec import DataSpec, Exogenous

PART_VALUES = 1_000_000  # in a table of ids, times and values; fewer if it has more columns
_PART_SERIES = 5000  # so that short series, which cost more for their size, still fill a cluster
_GROUPS_TRIED = 10  # row groups, whose first rows show which columns are the ids
_ROWS_TRIED = 20_000  # of each


@dataclass(frozen=True)
class Part:
    """Some series, and the row groups that hold their rows. It is small enough to send."""

    ids: frozenset[str]
    groups: Sequence[Any]
    schema: Any
    id_columns: tuple[str, ...]

    def read(self) -> Any:
        """Their rows, as an Arrow table."""
        tables = []
        for group in self.groups:
            with explaining_failure(group.path):
                table = group.to_table(self.schema, use_threads=False)
            codes, ids = _row_ids(table.select(self.id_columns))
            tables.append(table.filter(np.array([name in self.ids for name in ids], bool)[codes]))
        return pa.concat_tables(tables)

    def load(self, spec: DataSpec, like: Dataset) -> Dataset:
        """The series, with the clock, the frequencies and the encodings of a sample, `like`."""
        builder = partial(_PartBuilder, saved=like, join=False, rewind=False)
        return load_with(builder, spec, source=self.read(), like=like)


class _SampleBuilder(Builder):
    """Encodes the static covariates for all the folder's series, so that none is unseen."""

    def __init__(self, table: Table, spec: DataSpec, partitions: "Partitions") -> None:
        self._partitions = partitions
        super().__init__(table, spec)

    def _describe(self, chosen: Observations) -> Dataset:
        exogenous = self.spec.exogenous
        if not exogenous.static:
            return super()._describe(chosen)
        positions = covariate_positions(self.table, self.spec)[-len(exogenous.static) :]
        names = tuple(map(self.table.name, positions))
        table = read_memory(self._partitions.distinct_rows(names))
        rows = np.arange(len(table))[:, None]
        raw_series = [RawSeries("", np.zeros(1), row, row) for row in rows]
        spec = self.spec.model_copy(update={"exogenous": Exogenous(static=names)})
        static = infer_static(table, spec, raw_series)
        varying = exogenous.model_copy(update={"static": ()})
        spec = self.spec.model_copy(update={"exogenous": varying})
        return replace(infer_description(self.table, spec, chosen), static=static)


class _PartBuilder(ModelBuilder):
    def _merge(self, covariates: list[CovariateColumn]) -> None:
        """In a log of sales, the zeros run to the sample's end, whenever this part's rows end."""
        if self.spec.absent == "zero":
            pairs = zip(self.saved.series, self.saved.calendars, strict=True)
            ends = (calendar.local_times(np.array([len(s) - 1]))[0] for s, calendar in pairs)
            self.observations.zeros_until = int(max(ends))


@dataclass(frozen=True)
class Partitions:
    """Which row groups of a folder hold which series."""

    folder: ParquetFolder
    id_columns: tuple[str, ...]
    ids: Sequence[str]
    """In the order of their first rows."""
    by_group: Sequence[Ints]
    """For each row group, the indexes of its series."""

    @classmethod
    def of(cls, folder: ParquetFolder, id_columns: tuple[str, ...]) -> Self:
        """Read the id columns, one row group at a time."""

        def scan() -> tuple[list[str], list[Ints]]:
            index_of: dict[str, int] = {}
            by_group: list[Ints] = []
            for group in folder.row_groups():
                with explaining_failure(group.path):
                    _, ids = _row_ids(group.to_table(folder.dataset.schema, list(id_columns)))
                indexes = [index_of.setdefault(name, len(index_of)) for name in ids]
                by_group.append(np.array(indexes, dtype=np.int32))
            return list(index_of), by_group

        states = [(file, file.stat().st_size, file.stat().st_mtime_ns) for file in folder.files]
        return cls(folder, id_columns, *remember(("partitions", states, id_columns), scan))

    def distinct_rows(self, columns: Sequence[str]) -> Any:
        """The ids and these columns, without repeated rows, as an Arrow table."""
        schema = self.folder.dataset.schema
        wanted = list(dict.fromkeys([*self.id_columns, *columns]))
        tables = []
        for group in self.folder.row_groups():
            with explaining_failure(group.path):
                tables.append(_without_repeats(group.to_table(schema, wanted)))
        return _without_repeats(pa.concat_tables(tables)).replace_schema_metadata()

    def part(self, ids: Sequence[str]) -> Part:
        """With those of these series that the folder has."""
        wanted = frozenset(ids)
        (part,) = self._parts([[index for index, name in enumerate(self.ids) if name in wanted]])
        return part

    def parts(self) -> list[Part]:
        """Every series in one part, in order."""
        dataset = self.folder.dataset
        cells = dataset.count_rows() * len(dataset.schema)
        count = math.ceil(max(cells / (3 * PART_VALUES), len(self.ids) / _PART_SERIES))
        return self._parts(np.array_split(np.arange(len(self.ids)), min(count, len(self.ids))))

    def _parts(self, by_part: Sequence[Sequence[int] | Ints]) -> list[Part]:
        groups = self.folder.row_groups()
        parts = []
        for indexes in by_part:
            is_wanted = np.zeros(len(self.ids), dtype=bool)
            is_wanted[indexes] = True
            needed = list(compress(groups, (is_wanted[held].any() for held in self.by_group)))
            ids = frozenset(self.ids[index] for index in indexes)
            parts.append(Part(ids, needed, self.folder.dataset.schema, self.id_columns))
        return parts


def load_sample(
    folder: ParquetFolder, spec: DataSpec, size: int, most_whole: int, columns: Sequence[str] = ()
) -> Dataset | None:
    """Read `size` of a folder's series, or give None if it has no more than `most_whole`."""
    scanned = tuple(columns or _likely_ids(folder, spec))
    if not scanned:
        return None
    partitions = Partitions.of(folder, scanned)
    if len(partitions.ids) <= max(size, most_whole):
        return None
    rows = partitions.part(chosen_ids(partitions.ids, size)).read()
    dataset = load_with(partial(_SampleBuilder, partitions=partitions), spec, source=rows)
    found = id_columns(dataset)
    if found != scanned:  # whole series show the id columns better than a few rows did
        return load_sample(folder, spec, size, most_whole, found) if found and not columns else None
    ids = [series.id for series in dataset.series]
    # A table with several value columns has as many series for each id.
    series_count = len(partitions.ids) * math.ceil(len(ids) / size)
    sample = Sample(chosen_ids(ids, len(ids)), series_count, True)
    return replace(dataset, sample=sample, launches={})


def id_columns(dataset: Dataset) -> tuple[str, ...]:
    """The headers of the columns that name a dataset's series."""
    return tuple(key.name for key in dataset.keys) or dataset.schema.id


def all_ids(folder: ParquetFolder, sample: Dataset) -> list[str]:
    """The ids of all the folder's series."""
    ids = Partitions.of(folder, id_columns(sample)).ids
    values = sample.schema.value
    if len(values) < 2:
        return list(ids)
    return [SEPARATOR.join((name, value)) for name in ids for value in values]


def _without_repeats(table: Any) -> Any:
    codes, _ = _row_ids(table)
    return table.take(np.unique(codes, return_index=True)[1])


def _likely_ids(folder: ParquetFolder, spec: DataSpec) -> list[str]:
    """The id columns, as a few rows show them."""
    groups = folder.row_groups()
    tried = groups[:: math.ceil(len(groups) / _GROUPS_TRIED) or 1]
    schema = folder.dataset.schema
    with explaining_failure(folder.path):
        heads = [group.scanner(schema).head(_ROWS_TRIED) for group in tried]
    table = read_memory(pa.concat_tables([schema.empty_table(), *heads]))
    try:
        with collect_notes():
            observations = read_layout(table, spec, covariate_positions(table, spec), [])
    except InputError:  # reading the whole says what is wrong, if anything is
        return []
    return [table.name(position) for position in observations.id_columns]


def _row_ids(keys: Any) -> tuple[Ints, list[str]]:
    """Each row's code, and the id that each code stands for, from a table of the id columns."""
    table = read_memory(keys.replace_schema_metadata())
    codes = np.zeros(len(table), dtype=np.int64)
    cells: list[tuple[str, ...]] = [()]
    for position in table.positions:
        more, texts = table.labels(position)
        codes, pairs = pd.factorize(codes * len(texts) + more)
        cells = [(*cells[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs]
    return codes, [SEPARATOR.join(each) for each in cells]
