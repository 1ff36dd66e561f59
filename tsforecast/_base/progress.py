"""One line that says how far the work is, on a terminal or in a notebook. tqdm draws it.

The caller opens `shown`. Inside it, any code may name a `stage`, and count its steps with `expect`
and `advance`, or with `counted`. Elsewhere, as in a worker process, these do nothing.
"""

import sys
import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO, TypeVar

T = TypeVar("T")

_SLOW_SECONDS = 2  # shorter work ends before anyone could read the line
_COUNTING = "{desc}: {n}/{total} {unit} |{bar:20}| {elapsed}, {remaining} left{postfix}"


class _Line:
    """A bar for each stage in turn."""

    def __init__(self, stream: TextIO, first_stage: str, delay: float) -> None:
        self._stream = stream
        self._shows_from = time.monotonic() + delay
        self.begin(first_stage)

    def begin(self, name: str, **counts: Any) -> None:
        from tqdm import tqdm

        self.name = name
        self.bar = tqdm(
            desc=name,
            file=self._stream,
            bar_format=_COUNTING if counts.get("total") else "{desc}",
            delay=max(self._shows_from - time.monotonic(), 0),
            leave=False,
            dynamic_ncols=True,
            miniters=1,
            smoothing=0,
            **counts,
        )


_line: ContextVar[_Line | None] = ContextVar("progress", default=None)
_is_hidden: ContextVar[bool] = ContextVar("hidden progress", default=False)


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel. IPython is never imported to find out."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def shown(first_stage: str, only_if_slow: bool = False) -> Iterator[None]:
    """Show the progress of the block, unless stderr is a file or a pipe.

    Inside another such block, this only begins a stage. `only_if_slow` is for work that is usually
    quick.
    """
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if _line.get() or _is_hidden.get() or not (in_notebook() or is_terminal):
        stage(first_stage)
        yield
        return
    stream = sys.stdout if in_notebook() else sys.stderr  # a notebook shows stderr as an alarm
    line = _Line(stream, first_stage, _SLOW_SECONDS if only_if_slow else 0)
    token = _line.set(line)
    show_warning = warnings.showwarning

    def show_on_a_clear_line(*args: Any, **kwargs: Any) -> None:
        line.bar.clear()
        show_warning(*args, **kwargs)

    warnings.showwarning = show_on_a_clear_line
    try:
        yield
    finally:
        warnings.showwarning = show_warning
        _line.reset(token)
        line.bar.close()


@contextmanager
def hidden() -> Iterator[None]:
    """Show nothing of the block, because it is one step of something larger."""
    line_token = _line.set(None)
    hidden_token = _is_hidden.set(True)
    try:
        yield
    finally:
        _is_hidden.reset(hidden_token)
        _line.reset(line_token)


def stage(name: str) -> None:
    """End the stage before, and begin this one."""
    line = _line.get()
    if line:
        line.bar.close()
        line.begin(name)


def expect(total: int, unit: str, done: int = 0) -> None:
    """Add steps to the stage, of which an earlier run has `done` some. `unit` is a plural."""
    line = _line.get()
    if line:
        bar = line.bar
        bar.close()
        line.begin(line.name, total=(bar.total or 0) + total, initial=bar.n + done, unit=unit)


def advance(steps: int = 1) -> None:
    line = _line.get()
    if line:
        line.bar.update(steps)


def detail(text: str) -> None:
    """End the line with this text for the rest of the stage."""
    line = _line.get()
    if line:
        line.bar.set_postfix_str(text, refresh=False)


def counted(items: Collection[T], unit: str) -> Iterator[T]:
    """Yield the items, each as one step of the stage."""
    expect(len(items), unit)
    for item in items:
        yield item
        advance()


def clear() -> None:
    """Erase the line, before printing a message. The next step brings it back."""
    line = _line.get()
    if line:
        line.bar.clear()
