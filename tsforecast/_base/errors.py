"""The two errors that users see without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The study, the data or an option is wrong, and the user can correct it.

    Give it a message that names the cause and the remedy. The command line prints that message
    without a traceback.
    """


class RunError(RuntimeError):
    """The input was valid, but the run could not finish, as when the disk is full."""


def did_you_mean(given: object, allowed: Iterable[str]) -> str:
    """A question that names the nearest valid name, or "" if none is near."""
    by_folded = {name.casefold(): name for name in allowed}
    nearest = difflib.get_close_matches(str(given)[:100].casefold(), by_folded, n=1)
    return f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""


def suggest(given: object, allowed: Iterable[str]) -> str:
    """A hint for an unknown name: the nearest valid name, if one is near, then all valid names."""
    names = list({name.casefold(): name for name in allowed}.values())
    return f"{did_you_mean(given, names)}Allowed: {', '.join(sorted(names)) or 'nothing'}."
