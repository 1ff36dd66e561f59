"""Small static charts, as SVG for the report and as PNG for plots/.

Every run draws several, and Matplotlib would take longer than a small study's whole search.
"""

from tsforecast.results.charts.chart import (
    BLUE,
    INK,
    PALE,
    PALETTE,
    Axis,
    Band,
    Bars,
    Chart,
    Dots,
    Line,
)
from tsforecast.results.charts.render import png, svg

__all__ = [
    "BLUE",
    "INK",
    "PALE",
    "PALETTE",
    "Axis",
    "Band",
    "Bars",
    "Chart",
    "Dots",
    "Line",
    "png",
    "svg",
]
