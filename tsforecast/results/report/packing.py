"""Packs arrays into short JSON, for `unpack` in format.js."""

from typing import Any

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.rounding import decimals_for

_DIGITS = 4  # of the median distance from the median, which a spike does not change
_EXACT_DIGITS = 15  # JavaScript adds whole numbers of this length without error


class Arrays:
    """Each is stored once, as a unit and the steps between whole multiples of it.

    A gap is null. Adding an array returns its place in `packed`.
    """

    def __init__(self) -> None:
        self.packed: list[tuple[float, list[Any]]] = []
        self._places: dict[tuple[float, bytes], int] = {}

    def values(self, values: Floats, decimals: int | None = None) -> int:
        """Without `decimals`, enough are kept to show the values' variation. Counts stay exact."""
        values = np.asarray(values, dtype=np.float64)
        known = values[np.isfinite(values)]
        largest = float(np.abs(known).max(initial=0))
        if decimals is None:
            decimals = 0 if (known == np.round(known)).all() else _decimals(known)
        decimals = min(decimals, decimals_for(largest or 1, _EXACT_DIGITS), 300)
        unit = float(f"1e{-decimals}")
        return self._add(unit, np.round(values / unit))

    def times(self, times: Ints, dated: bool) -> int:
        """Dates are unpacked as milliseconds since 1970."""
        unit = int(np.gcd.reduce(times)) or 1
        return self._add(unit / 1000 if dated else unit, (times // unit).astype(np.float64))

    def _add(self, unit: float, multiples: Floats) -> int:
        key = (unit, multiples.tobytes())
        if key not in self._places:
            known = np.isfinite(multiples)
            whole = multiples[known].astype(np.int64)
            whole[1:] -= whole[:-1].copy()
            steps = whole
            if len(whole) < len(multiples):
                steps = np.full(len(multiples), None)
                steps[known] = whole.tolist()
            self._places[key] = len(self.packed)
            self.packed.append((unit, steps.tolist()))
        return self._places[key]


def _decimals(values: Floats) -> int:
    middle = len(values) // 2
    distances = np.sort(np.abs(values - np.sort(values)[middle]))
    spread = distances[middle] or distances[-1] or abs(values[0])
    return max(decimals_for(float(spread), _DIGITS), 0)
