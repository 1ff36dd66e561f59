"""Lets a plugin tell the user about a decision that it took."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_open_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    """Add a sentence to the run's summary. Notes of the winner and baselines are shown, once."""
    notes = _open_notes.get()
    if notes is not None and text not in notes:
        notes.append(text)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _open_notes.set(notes)
    try:
        yield notes
    finally:
        _open_notes.reset(token)
