"""The two errors that users see without a traceback."""

import difflib
import linecache
import os
import traceback
from collections.abc import Callable, Iterable


class _BriefInNotebooks(Exception):
    @property
    def _render_traceback_(self) -> Callable[[], list[str]]:
        """IPython prints these lines in place of a traceback, if the attribute exists."""
        if os.environ.get("TSFORECAST_DEBUG") or self._reports_a_bug():
            raise AttributeError("_render_traceback_")
        return self._brief_lines

    def _reports_a_bug(self) -> bool:
        """Whether it passes on an unexpected error, as from a plugin's code."""
        is_expected = isinstance(self.__cause__, OSError | _BriefInNotebooks | None)
        return isinstance(self, RunError) and not is_expected

    def _brief_lines(self) -> list[str]:
        """The user's own call, since a cell may hold several, and the message."""
        call = []
        for frame, number in traceback.walk_tb(self.__traceback__):
            if frame.f_globals.get("__name__", "").partition(".")[0] == "tsforecast":
                break
            source = linecache.getline(frame.f_code.co_filename, number).strip()
            call = [f"Line {number}: {source}"] if source else []
        public = InputError if isinstance(self, InputError) else RunError  # the name to catch
        return [*call, f"{public.__name__}: {self}"]


class InputError(_BriefInNotebooks, ValueError):
    """The study, the data or an option is wrong, and the user can correct it.

    Give it a message that names the cause and the remedy. The command line and notebooks show
    that message without a traceback, unless the environment variable TSFORECAST_DEBUG is set.
    """


class RunError(_BriefInNotebooks, RuntimeError):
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
