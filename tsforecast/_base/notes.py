"""`Note`: the one way in which the core and plugins tell the user about a decision."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from typing import Self


class Level(StrEnum):
    """How much attention a note needs."""

    DETAIL = "detail"
    """Describes ordinary input, such as which column is the time. An update does not repeat it."""
    INFO = "info"
    WARNING = "warning"
    """The result may be wrong unless the user looks into it."""


class Note(str):
    """A sentence for the user. Code that depends on a note reads its `code`, and never its words.

    It is a string, so it prints and is stored as one. A warning begins with "Warning: ".

    Args:
        code: A lasting name for this kind of note, such as "absent-times".
        text: One or more complete sentences.
        level: How much attention it needs.
        series: The ids of the series that it is about, if it is not about all.
    """

    code: str
    text: str
    level: Level
    series: tuple[str, ...]

    def __new__(
        cls, code: str, text: str, level: Level = Level.INFO, series: Iterable[str] = ()
    ) -> Self:
        created = super().__new__(cls, f"Warning: {text}" if level is Level.WARNING else text)
        created.code = code
        created.text = text
        created.level = level
        created.series = tuple(series)
        return created

    def __getnewargs__(self) -> tuple[str, str, Level, tuple[str, ...]]:  # type: ignore[override]
        return self.code, self.text, self.level, self.series


_open_notes: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


def note(
    text: str, *, code: str = "plugin", level: Level = Level.INFO, series: Iterable[str] = ()
) -> None:
    """Tell the user about a decision, in the run's summary.

    Notes from the final model, its trials and the baselines are shown, each text only once. Of
    other trials' notes the commonest is shown, and result.json has them all.

    Args:
        text: A complete sentence, or a `Note` to pass on as it is.
        code: A lasting name for this kind of note.
        level: How much attention it needs.
        series: The ids of the series that it is about, if it is not about all.
    """
    notes = _open_notes.get()
    made = text if isinstance(text, Note) else Note(code, text, level, series)
    if notes is not None and made not in notes:
        notes.append(made)


@contextmanager
def collect_notes() -> Iterator[list[Note]]:
    """Yield a list that receives every note made inside the block."""
    notes: list[Note] = []
    token = _open_notes.set(notes)
    try:
        yield notes
    finally:
        _open_notes.reset(token)
