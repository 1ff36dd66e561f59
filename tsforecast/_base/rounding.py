"""Rounds figures for reading. The CSV files and result.json keep every digit."""

import math


def rounded(value: float | None, digits: int = 3) -> str:
    """To significant digits, such as "0.360" or "12,300". Empty if there is no value."""
    if value is None or not math.isfinite(value):
        return ""
    value = float(f"{value:.{digits}g}")
    return with_decimals(value, decimals_for(value, digits))


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Both rounded, with up to six digits if it takes those to show which is larger."""
    pairs = [(rounded(first, digits), rounded(second, digits)) for digits in range(3, 7)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])


def decimals_for(size: float, digits: int) -> int:
    """How many decimals show this many significant digits of a size. Negative for tens and more."""
    return digits - 1 - math.floor(math.log10(abs(size))) if size and math.isfinite(size) else 0


def with_decimals(value: float, decimals: int) -> str:
    value = round(float(value), decimals) + 0.0  # the sum turns -0 into 0
    if (value and decimals > 8) or abs(value) >= 1e15:
        return f"{value:.12g}"
    return f"{value:,.{min(max(decimals, 0), 8)}f}"


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    if seconds < 0.1:
        return "<0.1 s"
    if seconds < 120:
        return f"{seconds:.{1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:,.0f} min"
