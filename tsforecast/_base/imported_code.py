"""Gives a worker the user's modules as this process imported them, whatever is on disk by now.

Otherwise a file that is edited during a run, or in a notebook between two, would make the workers
fit one model and this process forecast with another.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from tsforecast._base.errors import InputError

BUILT_IN = frozenset({"tsforecast", "tsforecast_builtin"})
LIBRARY_FOLDERS = frozenset({"site-packages", "dist-packages"})


class Source(NamedTuple):
    path: str
    text: bytes | None
    """None if the file was edited before it could be recorded."""

    def is_edited(self) -> bool:
        return self.text is None or self.text != _read(self.path)


_recorded: dict[str, tuple[ModuleSpec, Source]] = {}
_plugin_packages: set[str] = set()


def record_plugin(module: str) -> None:
    """Call this while a module defines a plugin, when its file is what is being run."""
    package = module.partition(".")[0]
    if package not in BUILT_IN:
        _plugin_packages.add(package)
        imported_sources(running=module)


def imported_sources(running: str = "") -> dict[str, Source]:
    """By name, of the plugins' packages and the user's uninstalled modules, as first seen.

    `running` names a module that is being imported or reloaded just now.
    """
    sources = {}
    for name, module in list(sys.modules.items()):
        if not issubclass(type(module), ModuleType):
            continue
        namespace = object.__getattribute__(module, "__dict__")  # without loading a lazy module
        spec = namespace.get("__spec__")
        loader = getattr(spec, "loader", None)
        if not (isinstance(loader, SourceFileLoader) and _is_users(name, loader.path)):
            continue
        if name in _recorded and _recorded[name][0] is spec:  # a reload makes a new spec
            sources[name] = _recorded[name][1]
            continue
        with suppress(OSError):  # the file is gone
            text = loader.get_data(loader.path)
            if name == running or _was_run(text, loader.path, namespace):
                sources[name] = Source(loader.path, text)
                _recorded[name] = (spec, sources[name])
            else:
                sources[name] = Source(loader.path, None)
    return sources


def import_from(sources: Mapping[str, Source]) -> None:
    """From now on, import these modules from the given text."""
    sys.meta_path.insert(0, _Finder(sources))


def edited_error(name: str) -> InputError:
    return InputError(
        f"The module {name} was edited after this program imported it, so workers would run other "
        "code. Reload it with importlib.reload, or start the program again."
    )


def _is_users(name: str, path: str) -> bool:
    package = name.partition(".")[0]
    if package in BUILT_IN or package in sys.stdlib_module_names or package == "__main__":
        return False
    return package in _plugin_packages or not any(folder in path for folder in LIBRARY_FOLDERS)


def _read(path: str) -> bytes | None:
    with suppress(OSError), open(path, "rb") as file:
        return file.read()
    return None


def _was_run(text: bytes, path: str, namespace: Mapping[str, Any]) -> bool:
    """Whether a module's functions and methods come from this text."""
    import psutil

    if os.stat(path).st_mtime < psutil.Process().create_time():
        return True
    try:
        compiled = list(_nested(compile(text, path, "exec", dont_inherit=True)))
    except SyntaxError:
        return False
    names = {code.co_qualname for code in compiled}  # a reload leaves deleted functions behind
    values = list(namespace.values())
    members = [m for value in values if issubclass(type(value), type) for m in vars(value).values()]
    codes = (each.__code__ for each in (*values, *members) if type(each) is FunctionType)
    return all(
        code in compiled for code in codes if code.co_filename == path and code.co_qualname in names
    )


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class _Finder:
    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources = sources

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        source = self._sources.get(name)
        if source is None:
            return None
        if source.text is None:
            raise edited_error(name)
        loader = _Loader(name, source.path, source.text)
        return spec_from_file_location(name, source.path, loader=loader)


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, text: bytes) -> None:
        super().__init__(name, path)
        self._text = text

    def get_data(self, path: str) -> bytes:
        return self._text if path == self.path else super().get_data(path)

    def get_code(self, fullname: str) -> CodeType:
        """Not from the cached bytecode, which belongs to the file on disk."""
        return compile(self._text, self.path, "exec", dont_inherit=True)
