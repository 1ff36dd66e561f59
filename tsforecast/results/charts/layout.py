"""Lays a chart out as shapes in pixels, which are then drawn as SVG or PNG."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.results.charts.chart import INK, Band, Bars, Chart, Dots, Line
from tsforecast.results.charts.scales import Scale, numbers

FONT_SIZE = 11
_LETTER, _ROW = 6.6, 17  # a generous width of a letter, and the height of a line of text
_GRID, _GREY = "#e6e9ed", "#5a6470"


class Stroke(NamedTuple):
    points: Floats
    color: str
    width: float = 1
    dashed: bool = False


class Fill(NamedTuple):
    points: Floats
    color: str


class Spots(NamedTuple):
    points: Floats
    color: str
    radius: float = 2.6


class Text(NamedTuple):
    x: float
    y: float
    """Of the middle of the line."""
    text: str
    anchor: Literal["start", "middle", "end"] = "start"
    color: str = _GREY


Shape: TypeAlias = Stroke | Fill | Spots | Text


def shapes(chart: Chart, width: int, height: int) -> Iterator[Shape]:
    top = 10.0
    if chart.title:
        yield Text(4, top, chart.title[: int(width / _LETTER)], color=INK)
        top += _ROW
    entries, top = _legend(chart, width, top)
    yield from entries
    bottom = height - (40 if chart.x.label else 24)
    heights = [y for m in chart.marks for y in ([m.low, m.high] if isinstance(m, Band) else [m.y])]
    y = Scale(chart.y, heights, bottom, min(top, bottom - 40))
    levels = y.ticks()
    left, right = 12 + _LETTER * max([3, *(len(text) for _, text in levels)]), width - 16
    x = Scale(chart.x, [mark.x for mark in chart.marks], left, right)
    for at, text in levels:
        yield Stroke(np.array([[left, at], [right, at]]), _GRID)
        yield Text(left - 6, at, text, "end")
    yield Stroke(np.array([[left, bottom], [right, bottom]]), _GREY)
    for at, text in x.ticks():
        yield Stroke(np.array([[at, bottom], [at, bottom + 4]]), _GREY)
        yield Text(min(at, width - _LETTER * len(text) / 2), bottom + 13, text, "middle")
    if chart.x.label:
        yield Text((left + right) / 2, bottom + 30, chart.x.label, "middle")
    for mark in chart.marks:
        yield from _mark(mark, x, y, top, bottom)


def _legend(chart: Chart, width: int, top: float) -> tuple[list[Shape], float]:
    """The y axis's label, then the marks' labels, in as many rows as they need."""
    entries: list[Shape] = [Text(4, top, chart.y.label)] if chart.y.label else []
    left = 4 + (_LETTER * len(chart.y.label) + 18 if entries else 0)
    for mark in (mark for mark in chart.marks if mark.label):
        label = mark.label[:40]
        needed = 30 + _LETTER * len(label)
        if left + needed > width:
            left, top = 4, top + _ROW
        sample = np.array([[left, top], [left + 16, top]])
        if isinstance(mark, Line):
            entries.append(Stroke(sample, mark.color, 2, mark.dashed))
        elif isinstance(mark, Dots):
            entries.append(Spots(sample.mean(axis=0)[None], mark.color))
        else:
            entries.append(Stroke(sample, mark.color, 9))
        entries.append(Text(left + 20, top, label))
        left += needed
    return entries, top + (_ROW if entries else 0)


def _mark(
    mark: Line | Dots | Bars | Band, x: Scale, y: Scale, top: float, bottom: float
) -> Iterator[Shape]:
    if isinstance(mark, Band):
        outline = np.r_[np.c_[x(mark.x), y(mark.low)], np.c_[x(mark.x), y(mark.high)][::-1]]
        if len(outline := outline[np.isfinite(outline).all(axis=1)]) > 2:
            yield Fill(outline, mark.color)
        return
    points = np.c_[x(mark.x), y(mark.y)]
    known = np.isfinite(points).all(axis=1)
    if isinstance(mark, Dots):
        yield Spots(points[known & (points[:, 1] >= top - 1)], mark.color)
    elif isinstance(mark, Bars):
        for middle, end in zip(numbers(mark.x)[known], points[known, 1], strict=True):
            sides = x(middle + np.array([-0.3, -0.3, 0.3, 0.3]))
            yield Fill(np.c_[sides, [y(0)[0], end, end, y(0)[0]]], mark.color)
    else:
        points[:, 1] = np.clip(points[:, 1], top, bottom)
        places = np.flatnonzero(known)
        for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
            if len(run) > 1:
                yield Stroke(points[run], mark.color, mark.width, mark.dashed)
            else:
                yield Spots(points[run], mark.color, mark.width + 0.5)
