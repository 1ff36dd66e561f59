"""Maps an axis's values to pixels, and chooses its ticks."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tsforecast._base.arrays import Floats
from tsforecast.results.charts.chart import Axis

_MARGIN = 0.04
_MICROSECONDS = {"s": 1e6, "m": 6e7, "h": 3.6e9, "D": 8.64e10, "M": 2.63e12, "Y": 3.156e13}
_DATE_STEPS = {
    "s": (1, 5, 15, 30),
    "m": (1, 5, 15, 30),
    "h": (1, 3, 6, 12),
    "D": (1, 2, 7, 14),
    "M": (1, 2, 3, 6),
    "Y": (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 5000),
}
_TICK_SPACING = {"number": 70, "date": 100, "time": 135}  # pixels


def numbers(values: ArrayLike) -> Floats:
    """As floats. Dates become microseconds since 1970."""
    array = np.atleast_1d(values)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]").astype(np.int64)
    return array.astype(np.float64)


class Scale:
    def __init__(self, axis: Axis, data: list[ArrayLike], start: float, end: float) -> None:
        self._axis, self._start, self._end = axis, start, end
        self._dated = any(np.asarray(each).dtype.kind == "M" for each in data)
        values = self._linear(np.concatenate([np.empty(0), *map(numbers, data)]))
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        low = low if axis.low is None else self._linear(axis.low)[0]
        high = high if axis.high is None else self._linear(axis.high)[0]
        margin = _MARGIN * (high - low)
        if margin <= 1e-13 * abs(high):
            margin = _MICROSECONDS["D"] if self._dated else max(0.05 * abs(high), 1.0 * (not high))
        self._low = float(low - margin if axis.low is None or low >= high else low)
        self._high = float(high + margin if axis.high is None or low >= high else high)
        if axis.categories:
            self._low, self._high = -0.5, len(axis.categories) - 0.5

    def __call__(self, values: ArrayLike) -> Floats:
        return self._pixels(self._linear(values))

    def ticks(self) -> list[tuple[float, str]]:
        """Each one's pixel and text."""
        axis, room = self._axis, abs(self._end - self._start)
        if axis.categories:
            letters = max(int(room / len(axis.categories) / 6.5), 4)
            every = math.ceil(len(axis.categories) * 28 / room)
            ticks = [(float(i), name[:letters]) for i, name in enumerate(axis.categories)][::every]
        elif self._dated:
            ticks = self._date_ticks(room)
        elif axis.log:
            ticks = self._log_ticks(max(room / _TICK_SPACING["number"], 4))
        else:
            most = max(room / _TICK_SPACING["number"], 5)
            ticks = _round_ticks(self._low, self._high, most, axis.whole)
        return [
            (float(self._pixels(np.array(at))), text)
            for at, text in ticks
            if self._low <= at <= self._high
        ]

    def _linear(self, values: ArrayLike) -> Floats:
        array = numbers(values)
        return np.log10(np.where(array > 0, array, np.nan)) if self._axis.log else array

    def _pixels(self, linear: Floats) -> Floats:
        share = (linear - self._low) / (self._high - self._low)
        return self._start + share * (self._end - self._start)

    def _log_ticks(self, most: float) -> list[tuple[float, str]]:
        decades = self._high - self._low
        if decades < 1:
            ticks = _round_ticks(10**self._low, 10**self._high, most, self._axis.whole)
            return [(math.log10(value), text) for value, text in ticks]
        powers = range(math.floor(self._low), math.ceil(self._high), math.ceil(decades / most))
        factors = (1, 2, 5) if 3 * decades <= most + 2 else (1,)
        return [(p + math.log10(f), f"{f * 10.0**p:g}") for p in powers for f in factors]

    def _date_ticks(self, room: float) -> list[tuple[float, str]]:
        steps = [(unit, step) for unit, own in _DATE_STEPS.items() for step in own]
        for unit, step in steps:
            spacing = _TICK_SPACING["time" if unit in "smh" else "date"]
            if step * _MICROSECONDS[unit] * room >= spacing * (self._high - self._low):
                break
        ends = np.array([self._low, self._high]).astype(np.int64).astype("datetime64[us]")
        first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64)
        first -= (first + (1970 if unit == "Y" else 0)) % step
        dates = np.arange(first, last + 1, step).astype(f"datetime64[{unit}]")
        texts = dates.astype("datetime64[m]" if unit == "h" else dates.dtype).astype(str)
        return [(at, t.replace("T", " ")) for at, t in zip(numbers(dates), texts, strict=True)]


def _round_ticks(low: float, high: float, most: float, whole: bool) -> list[tuple[float, str]]:
    """At multiples of 1, 2 or 5 times a power of ten."""
    least = max((high - low) / most, 1.0 if whole else 1e-300)
    power = math.floor(math.log10(least))
    step = next(f * 10.0**power for f in (1, 2, 5, 10) if f * 10.0**power >= 0.8 * least)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    form = f",.{decimals}f" if decimals < 6 and max(-low, high) < 1e12 else ".14g"
    values = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return [(value, format(value, form)) for value in values]
