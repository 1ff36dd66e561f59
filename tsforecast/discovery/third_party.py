"""Separates third-party plugin code from tsforecast and libraries, and finds it in tracebacks."""

import sys
import traceback
from collections.abc import Collection, Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path

from tsforecast._base.imported_code import BUILT_IN, LIBRARY_FOLDERS
from tsforecast._base.plugin import Plugin


def packages_of(classes: Iterable[type]) -> set[str]:
    """The third-party packages that define these plugins or their bases."""
    bases = (base for each in classes for base in each.__mro__ if issubclass(base, Plugin))
    return {base.__module__.partition(".")[0] for base in bases} - BUILT_IN


def is_third_party(module: object, packages: Collection[str]) -> bool:
    """Whether the named module is in one of `packages`, or is the user's own uninstalled code."""
    top = module.partition(".")[0] if isinstance(module, str) else ""
    if top == "__main__" or top in packages:
        return True
    if not top or top in BUILT_IN or top in sys.stdlib_module_names:
        return False
    spec = getattr(sys.modules[top], "__spec__", None) if top in sys.modules else find_spec(top)
    locations = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
    return not any(LIBRARY_FOLDERS.intersection(Path(location).parts) for location in locations)


def plugin_line(error: BaseException) -> str:
    """The last line of third-party code in an error's traceback, or "" if there is none.

    The text is ready to append to a message: " (forest.py, line 9, in fit_rows)".
    """
    packages = packages_of(_descendants(Plugin))
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        # Under `python -m`, tsforecast's own module is named __main__, so try its package first.
        module = frame.f_globals.get("__package__") or frame.f_globals.get("__name__")
        code = frame.f_code
        file = frame.f_globals.get("__file__")
        is_generated = file and code.co_filename == "<string>"  # as a dataclass's __init__ is
        if is_third_party(module, packages) and not is_generated:
            # Code sent to a worker or typed in a notebook has a placeholder, "<...>", as its file.
            if not code.co_filename.startswith("<"):
                file = code.co_filename
            inside = "" if code.co_name == "<module>" else f", in {code.co_name}"
            return f" ({Path(file or 'interactive code').name}, line {line}{inside})"
    return ""


def describe_error(error: BaseException) -> str:
    """An error's type and message, with the line of third-party code that led to it."""
    return f"{type(error).__name__}: {error}{plugin_line(error)}"


def _descendants(base: type[Plugin]) -> Iterator[type]:
    for child in base.__subclasses__():
        yield child
        yield from _descendants(child)
