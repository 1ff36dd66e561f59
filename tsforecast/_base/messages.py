"""Formatting shared by notes and error messages."""

from collections.abc import Mapping, Sequence
from pathlib import Path

_LONGEST_QUOTE = 60


def option(key: str) -> str:
    """Both spellings of a data option, such as "data.season (--season)"."""
    return f"data.{key} (--{key.replace('_', '-')})"


def quote(text: object) -> str:
    """A cell or name from the data, cut short and with control characters escaped."""
    whole = str(text)
    half = _LONGEST_QUOTE // 2  # long ids often differ only at their end
    return repr(whole if len(whole) <= _LONGEST_QUOTE else f"{whole[:half]}...{whole[-half:]}")


def some(items: Sequence[object], most: int = 5, total: int | None = None) -> str:
    """The first few items and a count of the rest, so that a note stays one line."""
    shown = [str(item) for item in items[:most]]
    rest = (len(items) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest > 0 else "")


def names(items: Sequence[object], most: int = 5) -> str:
    """The first few items, quoted, and a count of the rest."""
    return some([quote(item) for item in items[:most]], most, len(items))


def params_text(params: Mapping[str, object]) -> str:
    """Hyperparameters on one line, such as "lags=3, gamma=0.25"."""
    pairs = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in params.items())
    return ", ".join(pairs) or "the model as given"


def shown_path(path: Path) -> Path:
    """An absolute path, shortened if it lies within the working folder."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def count(number: int, noun: str) -> str:
    """A number with its noun, such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('s') else 's'}"
