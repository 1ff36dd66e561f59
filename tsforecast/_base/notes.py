"""Lets a plugin tell the user about a decision that it took."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_open_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    """Tell the user about a decision that a plugin took, in the run's summary.

    Notes from the final model, its trials and the baselines are shown, each text only once. Of
    other trials' notes the commonest is shown, and result.json has them all.

    Args:
        text: A complete sentence.
    """
    notes = _open_notes.get()
    if notes is not None and text not in notes:
        notes.append(text)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Yield a list that receives every note made inside the block."""
    notes: list[str] = []
    token = _open_notes.set(notes)
    try:
        yield notes
    finally:
        _open_notes.reset(token)
