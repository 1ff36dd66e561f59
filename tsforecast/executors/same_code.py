"""Keeps a problem from a worker whose tsforecast or plugins differ from the coordinator's.

Such a worker would fit models that give other forecasts here than they gave there.
"""

import pickle
import sys
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any

from tsforecast._base.errors import RunError
from tsforecast._base.imported_code import edited_error, imported_sources
from tsforecast.discovery.sources import PACKAGES, source_digest
from tsforecast.discovery.third_party import is_third_party
from tsforecast.executors.worker import pack


class SameCode:
    """Unpickles as the problem, or raises. Every worker process checks, however late it joins."""

    def __init__(self, problem: object) -> None:
        packed = pack(problem)
        # Code that cannot be imported, from --plugin or a notebook, is pickled with the problem.
        packages = _with_local_imports(set(filter(_is_importable, packed.packages)))
        for name, source in imported_sources().items():
            if name.partition(".")[0] in packages and source.is_edited():
                raise edited_error(name)
        self._arguments = (_digests([*PACKAGES, *sorted(packages)]), packed.content)

    def __reduce__(self) -> tuple[Any, ...]:
        return _checked, self._arguments


def _checked(digests: dict[str, str], problem: bytes) -> Any:
    for package, found in _digests(digests).items():
        if found != digests[package]:
            fault = "differs from the coordinator's" if found else "is not installed"
            raise RunError(f"the package {package} {fault}")
    return pickle.loads(problem)


def _with_local_imports(packages: set[str]) -> set[str]:
    """These top-level packages, and the user's uninstalled ones that their modules import."""
    imported = set()
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.partition(".")[0] in packages else ():
            if isinstance(value, ModuleType | FunctionType | type):
                home = value.__name__ if isinstance(value, ModuleType) else value.__module__
                imported.add(str(home).partition(".")[0])
    local = {top for top in imported - packages if _is_importable(top) and is_third_party(top, ())}
    return _with_local_imports(packages | local) if local else packages


def _digests(packages: Iterable[str]) -> dict[str, str]:
    return {package: source_digest(package) for package in packages}


def _is_importable(module: str) -> bool:
    return module != "__main__" and getattr(sys.modules.get(module), "__spec__", None) is not None
