"""The checks for presets."""

from collections.abc import Iterator

import pandas as pd

from tsforecast._auto import auto
from tsforecast.plugin.preset import Preset
from tsforecast.study import Study
from tsforecast.testing import common
from tsforecast.testing.common import SEASON, require


def _studies(preset: Preset) -> Iterator[Study]:
    """For one short series, one long series, and many series."""
    for count, length in ((1, 40), (1, 400), (25, 60)):
        values = common.sample_series(length).values
        columns = {f"series {number}": values * (1 + number) for number in range(count)}
        yield auto(pd.DataFrame(columns), 3, season=SEASON, layout="columns", preset=preset)


def valid_studies(preset: Preset) -> None:
    """Each study passes `tsforecast check` on the data that it was written for."""
    for study in _studies(preset):
        study._prepare()


def repeatable(preset: Preset) -> None:
    first, second = common.twice(lambda: [study._config.written() for study in _studies(preset)])
    require(first == second, "The same data gives another study, so a run could not resume.")


CHECKS = (valid_studies, repeatable)
