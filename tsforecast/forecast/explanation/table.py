"""The table that `explain` returns."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError, suggest
from tsforecast.data import Dataset
from tsforecast.forecast.explanation.parts import Explanation


def chosen_indexes(dataset: Dataset, series: str | Sequence[str] | None) -> list[int]:
    """The indexes of the series with these ids, in the data's order. None is all the listed."""
    ids = {each.id: index for index, each in enumerate(dataset.series)}
    if series is None:
        return dataset.listed
    is_one = isinstance(series, str) or not np.iterable(series)
    wanted = [str(series)] if is_one else list(map(str, series))
    if not wanted:
        raise InputError("series is empty. Give at least one id, or leave it out for all.")
    for id in wanted:
        if id not in ids:
            raise InputError(f"There is no series '{id}'. {suggest(id, ids)[:300]}")
    return sorted({ids[id] for id in wanted})


def with_launches(explanation: Explanation, forecast: Floats) -> Explanation:
    """Of a total: what its forecast has beyond these parts comes from its launches."""
    parts = {name: part for name, part in explanation.components.items() if name != "launches"}
    without = replace(explanation, components=parts)
    rest = forecast - sum(without.columns().values())
    return replace(without, components=parts | {"launches": rest})


def explanation_table(dataset: Dataset, explanations: Mapping[int, Explanation]) -> pd.DataFrame:
    """A part that only some series have is 0 for the others. Notes become warnings."""
    for text in dict.fromkeys(text for each in explanations.values() for text in each.notes):
        warnings.warn(text, stacklevel=3)
    blocks = []
    for index, explanation in explanations.items():
        series = dataset.series[index]
        calendar = dataset.calendars[index]
        labels = {"unique_id": series.id, "ds": calendar.labels(len(series) + explanation.steps)}
        blocks.append(pd.DataFrame(labels | explanation.columns()))
    # The fullest first, so that a naive fallback's few columns do not decide the order.
    fullest = sorted(blocks, key=lambda block: -block.shape[1])
    names = list(dict.fromkeys(name for block in fullest for name in block))
    return pd.concat([b.reindex(columns=names, fill_value=0.0) for b in blocks], ignore_index=True)
