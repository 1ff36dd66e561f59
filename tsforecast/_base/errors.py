"""The two errors that users see without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The study, the data or an option is wrong. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """The input was valid, but the run could not finish."""


def did_you_mean(given: object, allowed: Iterable[str]) -> str:
    """A question that names the nearest valid name, or "" if none is near."""
    by_folded = {name.casefold(): name for name in allowed}
    nearest = difflib.get_close_matches(str(given)[:100].casefold(), by_folded, n=1)
    return f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""


def suggest(given: object, allowed: Iterable[str]) -> str:
    """The nearest valid name, if one is near, and all that are allowed."""
    names = list({name.casefold(): name for name in allowed}.values())
    return f"{did_you_mean(given, names)}Allowed: {', '.join(sorted(names)) or 'nothing'}."
