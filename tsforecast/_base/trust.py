"""Which classes and functions a study file or a saved model may have imported: those that the user
names. The list comes from an argument, a flag or the environment, and never from a file."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, TypeAlias

from tsforecast._base.errors import InputError

VARIABLE = "TSFORECAST_TRUST"

Trusted: TypeAlias = str | Callable[..., Any]
Trust: TypeAlias = Trusted | Iterable[Trusted]

_trusted: ContextVar[tuple[Trusted, ...]] = ContextVar("trusted", default=())
_content: ContextVar[object] = ContextVar("content", default=None)

# NumPy's and SciPy's compiled functions may not say which module they belong to.
_HOMES_OF_UFUNCS = ("numpy", "scipy.special")


@contextmanager
def trusting(trust: Trust, content: object = None) -> Iterator[None]:
    """Trust these too, inside the block.

    `content` is the file that is being read, so that one error can list all that it needs.
    """
    given = list(trust) if isinstance(trust, Iterable) and not isinstance(trust, str) else [trust]
    added: list[Trusted] = []
    for item in given:
        if not (isinstance(item, str) or callable(item)):
            raise InputError(
                f'trust takes modules or classes, such as trust=["lightgbm"], not {item!r}.'
            )
        added += _split(item) if isinstance(item, str) else [item]
    trusted_token = _trusted.set((*_trusted.get(), *added))
    content_token = _content.set(content)
    try:
        yield
    finally:
        _trusted.reset(trusted_token)
        _content.reset(content_token)


def imports_in(written: object) -> tuple[str, ...]:
    """The dotted names of classes and functions in a written study or model."""
    found: list[str] = []
    waiting = [written]
    seen = set()
    for value in waiting:
        if id(value) in seen:  # YAML's aliases repeat a value
            continue
        seen.add(id(value))
        if isinstance(value, Mapping):
            names = (value.get("class"), value.get("function"))
            found += [name for name in names if isinstance(name, str) and "." in name]
            waiting += value.values()
        elif isinstance(value, list | tuple):
            waiting += value
    return tuple(dict.fromkeys(filter(_is_dotted_name, found)))


def how_to_trust(names: Iterable[str]) -> str:
    """What to pass, in a command or in Python, to open a file that needs these names."""
    names = list(names)
    if any(name.startswith("__main__.") for name in names):
        listed = ", ".join(n.split(".")[1] if n.startswith("__main__.") else repr(n) for n in names)
        return f"pass trust=[{listed}] to Study.from_yaml or load_model, where that is defined"
    joined = ",".join(names)
    return (
        f"pass --trust {joined} (in Python, trust={names} to from_yaml, load_model or compare; for "
        f"MLflow, set {VARIABLE}={joined})"
    )


def is_trusted(name: str) -> bool:
    """Whether the user named this class or function, or a module that holds it."""
    return any(f"{name}.".startswith(f"{trusted}.") for trusted in _names())


def import_trusted(name: str) -> Any:
    """The class or function of this dotted name. Nothing is imported unless it is trusted."""
    if not _is_dotted_name(name):
        raise InputError(f"'{name[:80]}' is not a name such as lightgbm.LGBMRegressor.")
    given = _given_objects().get(name)
    if given:
        return given
    if not is_trusted(name):
        named = dict.fromkeys((name, *imports_in(_content.get())))
        wanted = [n for n in named if not is_trusted(n) and n not in _given_objects()]
        raise InputError(
            f"This needs {', '.join(wanted)}, and a file imports nothing unless you trust it. If "
            f"you do, {how_to_trust(wanted)}."
        )
    module, _, last = name.rpartition(".")
    try:
        found = getattr(import_module(module), last)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"Cannot import {name}: {error}. Check the name, and install its package or add its "
            "folder to PYTHONPATH."
        ) from error
    if not callable(found):
        raise InputError(f"{name} is neither a class nor a function.")
    # A trusted module's attributes include all that it has imported itself.
    home = getattr(found, "__module__", None) or module
    if name not in _names() and not is_trusted(f"{home}.{last}"):
        raise InputError(
            f"{name} comes from the module {home}, which is not trusted. If you trust it, "
            f"{how_to_trust([name])}."
        )
    return found


def import_name(value: Any) -> str | None:
    """The shortest dotted name that imports a class or function, or None if there is none."""
    last = getattr(value, "__qualname__", None)
    home = getattr(value, "__module__", None)
    last = last or getattr(value, "__name__", "")
    parts = home.split(".") if isinstance(home, str) else []
    modules = [".".join(parts[: count + 1]) for count in range(len(parts))] or _HOMES_OF_UFUNCS
    if home == "__main__" and last.isidentifier():  # a notebook may have defined it again since
        return f"{home}.{last}"
    for module in modules:
        if getattr(sys.modules.get(module), "__dict__", {}).get(last) is value:
            return f"{module}.{last}"
    return None


def _is_dotted_name(name: str) -> bool:
    # Importing a package's __main__ would run it as a program.
    first, *rest = name.split(".")
    is_plain = all(part.isidentifier() and not part.startswith("__") for part in rest)
    return bool(rest) and first.isidentifier() and is_plain


def _split(text: str) -> list[str]:
    names = text.replace(",", " ").split()
    for name in names:
        if not all(part.isidentifier() for part in name.split(".")):
            raise InputError(
                f"Trust a module or a class by its name, such as lightgbm, not '{name}'."
            )
    return names


def _names() -> list[str]:
    given = [item for item in _trusted.get() if isinstance(item, str)]
    return given + _split(os.environ.get(VARIABLE, ""))


def _given_objects() -> dict[str | None, Any]:
    """By name. Each also stands for a script's class of its name, which may since have moved."""
    given = [item for item in _trusted.get() if not isinstance(item, str)]
    moved = {f"__main__.{getattr(item, '__name__', '')}": item for item in given}
    return {import_name(item): item for item in given} | moved
