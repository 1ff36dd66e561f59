"""Draws charts as SVG or PNG."""

from __future__ import annotations

import io
from collections.abc import Sequence
from functools import cache
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.results.charts.chart import Chart
from tsforecast.results.charts.layout import FONT_SIZE, Fill, Shape, Spots, Stroke, Text, shapes

if TYPE_CHECKING:
    from PIL.ImageDraw import ImageDraw
    from PIL.ImageFont import FreeTypeFont

_PNG_WIDTH = 960
_OVERSAMPLING = 2  # Pillow does not smooth lines, so they are drawn larger and then reduced
_DASH, _MOST_DASHES = 4, 2000


def svg(chart: Chart, width: int = 440, height: int = 260) -> str:
    """An element that needs no style sheet, and shrinks to fit its container."""
    name = chart.title or " by ".join(filter(None, [chart.y.label, chart.x.label]))
    return (
        f'<svg viewBox="0 0 {width} {height}" width="{width}" role="img" '
        f'aria-label="{escape(name)}" font-size="{FONT_SIZE}" style="max-width:100%;height:auto">'
        f"{''.join(map(_element, shapes(chart, width, height)))}</svg>"
    )


def _element(shape: Shape) -> str:
    if isinstance(shape, Text):
        return (
            f'<text x="{shape.x:.1f}" y="{shape.y + 4:.1f}" text-anchor="{shape.anchor}" '
            f'fill="{shape.color}">{escape(shape.text)}</text>'
        )
    pairs = [f"{x:.1f},{y:.1f}" for x, y in shape.points.tolist()]
    if isinstance(shape, Fill):
        return f'<polygon points="{" ".join(pairs)}" fill="{shape.color}"/>'
    if isinstance(shape, Spots):
        path = "".join(f"M{pair}h0" for pair in dict.fromkeys(pairs))
        style = f'stroke-width="{2 * shape.radius}" stroke-linecap="round"'
    else:
        path = "M" + " ".join(pairs)
        style = f'stroke-width="{shape.width}" stroke-linejoin="round"'
        style += f' stroke-dasharray="{_DASH}"' if shape.dashed else ""
    return f'<path d="{path}" fill="none" stroke="{shape.color}" {style}/>'


def png(charts: Sequence[Chart], columns: int = 2) -> bytes:
    """One image with the charts in a grid."""
    from PIL import Image, ImageDraw

    columns = min(columns, len(charts))
    width, height = _PNG_WIDTH // columns, 340 if columns == 1 else 260
    image = Image.new("RGB", (_PNG_WIDTH, height * -(-len(charts) // columns)), "white")
    for place, chart in enumerate(charts):
        panel = Image.new("RGB", (_OVERSAMPLING * width, _OVERSAMPLING * height), "white")
        canvas = ImageDraw.Draw(panel)
        for shape in shapes(chart, width, height):
            _draw(canvas, shape)
        row, column = divmod(place, columns)
        image.paste(panel.reduce(_OVERSAMPLING), (column * width, row * height))
    file = io.BytesIO()
    image.save(file, "png", compress_level=2)
    return file.getvalue()


def _draw(canvas: ImageDraw, shape: Shape) -> None:
    if isinstance(shape, Text):
        anchor = {"start": "lm", "middle": "mm", "end": "rm"}[shape.anchor]
        at = (_OVERSAMPLING * shape.x, _OVERSAMPLING * shape.y)
        canvas.text(at, " ".join(shape.text.split()), shape.color, _font(), anchor)
        return
    points = _OVERSAMPLING * shape.points
    if isinstance(shape, Stroke):
        for part in _dashes(points) if shape.dashed else [points]:
            canvas.line(part.ravel().tolist(), shape.color, round(_OVERSAMPLING * shape.width))
    elif isinstance(shape, Fill):
        canvas.polygon(points.ravel().tolist(), shape.color)
    else:
        radius = _OVERSAMPLING * shape.radius
        for x, y in points.tolist():
            canvas.ellipse((x - radius, y - radius, x + radius, y + radius), shape.color)


def _dashes(points: Floats) -> list[Floats]:
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(points, axis=0).T))]
    count = int(along[-1] / (2 * _DASH * _OVERSAMPLING)) + 1
    if count > _MOST_DASHES:
        return [points]
    cuts = np.linspace(0, along[-1], 2 * count)
    ends = np.c_[np.interp(cuts, along, points[:, 0]), np.interp(cuts, along, points[:, 1])]
    return list(ends.reshape(count, 2, 2))


@cache
def _font() -> FreeTypeFont:
    """Matplotlib's, found without importing it. Pillow's own font lacks most alphabets."""
    from PIL import ImageFont

    spec = find_spec("matplotlib")
    assert spec and spec.origin
    path = Path(spec.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    # Pillow looks among the system's fonts for a bare name, which is where Linux packages put it.
    source = str(path) if path.exists() else path.name
    return ImageFont.truetype(
        source, _OVERSAMPLING * FONT_SIZE, layout_engine=ImageFont.Layout.BASIC
    )
