"""What the models from statsforecast and sktime share: their covariates and their lengths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsforecast.plugin import Floats, Ints, Series, note
from tsforecast_builtin.models.ignored import note_ignored_covariates

_FEWEST_VALUES = 10
_WINDOWS = ("window_size", "window_length", "lags", "season_length", "sp")


def fewest_values(settings: Mapping[str, Any]) -> int:
    """Neither library says how much data a model needs, so allow two of its longest window."""
    lengths = [value for key, value in settings.items() if key.rpartition("__")[2] in _WINDOWS]
    # Of several seasons the libraries drop those that are too long.
    firsts = [next(iter(v), 0) if isinstance(v, list | tuple) else v for v in lengths]
    return _FEWEST_VALUES + 2 * max((n for n in firsts if isinstance(n, int) and n > 1), default=0)


def usable_covariates(name: str, series: Series, takes_covariates: bool) -> Ints:
    """The columns of `series.known` to pass on. It notes the covariates that are left out.

    A regression fails on a column that is constant or a sum of others, as the last of a
    category's 0/1 columns is.
    """
    kept: list[int] = []
    basis = np.full((len(series), 1), len(series) ** -0.5)
    for place, column in enumerate(series.known[: len(series)].T if takes_covariates else ()):
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(column):
            kept.append(place)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    note_ignored_covariates(name, series, {series.known_columns[place].name for place in kept})
    return np.array(kept, dtype=np.int64)


def covariates(history: Series, columns: Ints, start: int, stop: int) -> Floats | None:
    """These columns of the known covariates, from position `start` up to `stop`."""
    return history.known_at(np.arange(start, stop))[:, columns] if len(columns) else None


def is_same_data(history: Series, trained_on: Series) -> bool:
    count = len(history)
    return np.array_equal(history.values, trained_on.values) and np.array_equal(
        history.known[:count], trained_on.known[:count]
    )


def note_refit(name: str) -> None:
    note(f"{name} cannot take in new values without a fit, so it is refitted at each origin.")
