"""One line that says how far the work is, on a terminal or in a notebook.

The caller opens `shown`. Inside it, any code may name a `stage`, and count its steps with `expect`
and `advance`, or with `counted`. Elsewhere, as in a worker process, these do nothing.
"""

import shutil
import sys
import threading
import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from html import escape
from typing import Any, TypeVar

T = TypeVar("T")

_SECONDS_BETWEEN_DRAWS = 0.25
_SLOW_SECONDS = 2


@dataclass
class _Stage:
    name: str
    total: int = 0
    unit: str = ""
    done: int = 0
    done_earlier: int = 0
    detail: str = ""
    started: float = field(default_factory=time.monotonic)

    def text(self) -> str:
        from tqdm import tqdm

        seconds, parts = time.monotonic() - self.started, []
        if self.total:
            parts.append(f"{self.done:,}/{self.total:,} {self.unit}")
        parts.append(tqdm.format_interval(seconds))
        if self.done_earlier < self.done < self.total:
            left = seconds * (self.total - self.done) / (self.done - self.done_earlier)
            parts.append(f"about {tqdm.format_interval(left)} left")
        return f"{self.name}: {', '.join(filter(None, [*parts, self.detail]))}"


class _Terminal:
    def __init__(self) -> None:
        self._width = 0

    def draw(self, stage: _Stage) -> None:
        bar = "#" * (20 * min(stage.done, stage.total) // (stage.total or 1))
        self._write(f"[{bar:<20}] {stage.text()}" if stage.total else stage.text())

    def clear(self) -> None:
        if self._width:
            self._write("")

    def finish(self, text: str) -> None:
        self.clear()

    def _write(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]  # a wrapped line cannot be erased
        print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(text)


class _Nowhere(_Terminal):
    def _write(self, text: str) -> None:
        pass


class _Notebook:
    """Updates one output of the cell in place, which needs no widgets."""

    def __init__(self) -> None:
        self._output: Any = None

    def draw(self, stage: _Stage) -> None:
        text = stage.text()
        share = f' value="{stage.done}" max="{stage.total}"' if stage.total else ""
        self._show(text, f"<progress{share}></progress> {escape(text)}")

    def clear(self) -> None:
        """Other output goes below this one, so nothing is in its way."""

    def finish(self, text: str) -> None:
        if self._output is not None:
            self._show(text, escape(text))

    def _show(self, text: str, html: str) -> None:
        content = {"text/plain": text, "text/html": html}
        if self._output is None:
            display = sys.modules["IPython"].display.display
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)


class _Line:
    """Redraws from a thread, so that the clock runs during a long step."""

    def __init__(self, screen: _Terminal | _Notebook, name: str, delay: float) -> None:
        self.screen, self.stage = screen, _Stage(name)
        self.lock, self.ended = threading.RLock(), threading.Event()
        self._shows_from = time.monotonic() + delay

    def draw(self) -> None:
        if time.monotonic() >= self._shows_from:
            with self.lock:
                self.screen.draw(self.stage)

    def keep_drawing(self) -> None:
        while not self.ended.wait(_SECONDS_BETWEEN_DRAWS):
            self.draw()


_line: ContextVar[_Line | None] = ContextVar("progress", default=None)


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel. IPython is never imported to find out."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def shown(first_stage: str, only_if_slow: bool = False) -> Iterator[None]:
    """Show the progress of the block, unless stderr is a file or a pipe.

    Inside another such block, this only begins a stage. `only_if_slow` is for work that usually
    ends before anyone could read the line.
    """
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    if _line.get() or not (in_notebook() or is_terminal):
        stage(first_stage)
        yield
        return
    from tqdm import tqdm

    screen = _Notebook() if in_notebook() else _Terminal()
    line = _Line(screen, first_stage, _SLOW_SECONDS if only_if_slow else 0)
    started, show_warning = time.monotonic(), warnings.showwarning

    def show_on_a_clear_line(*args: Any, **kwargs: Any) -> None:
        with line.lock:
            line.screen.clear()
            show_warning(*args, **kwargs)

    line.draw()
    drawing = threading.Thread(target=line.keep_drawing, name="progress", daemon=True)
    drawing.start()
    token, warnings.showwarning, outcome = _line.set(line), show_on_a_clear_line, "Stopped after"
    try:
        yield
        outcome = "Finished in"
    finally:
        warnings.showwarning = show_warning
        _line.reset(token)
        line.ended.set()
        drawing.join()
        line.screen.finish(f"{outcome} {tqdm.format_interval(time.monotonic() - started)}")


@contextmanager
def hidden() -> Iterator[None]:
    """Show nothing of the block, because it is one step of something larger."""
    token = _line.set(_Line(_Nowhere(), "", delay=0))
    try:
        yield
    finally:
        _line.reset(token)


def stage(name: str) -> None:
    """End the stage before, and begin this one."""
    if line := _line.get():
        line.stage = _Stage(name)
        line.draw()


def expect(total: int, unit: str, done: int = 0) -> None:
    """Add steps to the stage, of which an earlier run has `done` some. `unit` is a plural."""
    if line := _line.get():
        line.stage.unit = unit
        line.stage.total += total
        line.stage.done += done
        line.stage.done_earlier += done
        line.draw()


def advance(steps: int = 1) -> None:
    if line := _line.get():
        line.stage.done += steps


def detail(text: str) -> None:
    """End the line with this text for the rest of the stage."""
    if line := _line.get():
        line.stage.detail = text


def counted(items: Collection[T], unit: str) -> Iterator[T]:
    """Yield the items, each as one step of the stage."""
    expect(len(items), unit)
    for item in items:
        yield item
        advance()


def clear() -> None:
    """Erase the line, before printing a message. It comes back by itself."""
    if line := _line.get():
        with line.lock:
            line.screen.clear()
