"""What a chart shows. NaN leaves a gap, and x may hold datetime64 values."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

BLUE, INK, PALE = "#1f6fb2", "#22272e", "#9db8cf"
PALETTE = ("#d97b0b", "#2f9158", "#b0539a", "#8a6d4b", "#7f7f7f")


@dataclass(frozen=True)
class Line:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    color: str = BLUE
    width: float = 1.6
    dashed: bool = False


@dataclass(frozen=True)
class Dots:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    color: str = BLUE


@dataclass(frozen=True)
class Bars:
    """They rise from zero, and are 0.6 wide."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    color: str = BLUE


@dataclass(frozen=True)
class Band:
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    label: str = ""
    color: str = PALE


@dataclass(frozen=True)
class Axis:
    label: str = ""
    log: bool = False
    low: float | None = None
    high: float | None = None
    """The limits. Default: those of the data. Dots beyond them are left out."""
    whole: bool = False
    """Whether ticks stand only at whole numbers."""
    categories: Sequence[str] = ()
    """The names of the values 0, 1, 2 and so on."""


@dataclass(frozen=True)
class Chart:
    marks: Sequence[Line | Dots | Bars | Band]
    """Later ones cover earlier ones. Those with a label are in the legend."""
    x: Axis = Axis()
    y: Axis = Axis()
    title: str = ""
