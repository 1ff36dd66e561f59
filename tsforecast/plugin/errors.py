"""The two errors that users see without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The study, the data or an option is wrong. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """The input was valid, but the run could not finish."""


def suggest(given: object, allowed: Iterable[str]) -> str:
    """The nearest valid name, if one is near, and all that are allowed."""
    by_folded = {name.casefold(): name for name in allowed}
    nearest = difflib.get_close_matches(str(given)[:100].casefold(), by_folded, n=1)
    hint = f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""
    return f"{hint}Allowed: {', '.join(sorted(by_folded.values())) or 'nothing'}."
