"""Fingerprints of third-party code, which show that a plugin was edited between two runs.

They come from the loaded objects, not from files: a notebook's class has no source, and a file may
have been edited since it was imported.
"""

import dataclasses
import datetime
import hashlib
import inspect
import os
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple, TypedDict

import numpy as np
from pydantic import BaseModel

from tsforecast._base.plugin import Plugin
from tsforecast.discovery import bytecode
from tsforecast.discovery.third_party import is_third_party, packages_of

_PLAIN = (str, bytes, Number, np.generic, range, slice, datetime.date, datetime.timedelta)
_BOOKKEEPING = {"_abc_impl", "model_config", "model_post_init"}


class CodeRecord(TypedDict):
    """Stored in trials.db and model.json. Fingerprints compare only within one `compiler`."""

    compiler: str
    fingerprints: dict[str, str]
    with_variables: dict[str, str]
    """Also of the outer variables that the code reads, which may differ with no edit at all."""


class CodeChanges(NamedTuple):
    """Lists of labels."""

    edited: list[str]
    other_variables: list[str]
    unknown: list[str]


def record_code(used: Iterable[Any]) -> CodeRecord:
    """Of those classes and functions that are third-party, by a label such as "the model x"."""
    found: dict[str, dict[Any, set[str]]] = {}
    for item in used:
        packages = packages_of([item] if isinstance(item, type) else [])
        if is_third_party(item.__module__, packages):
            label = item.__name__
            if isinstance(item, type) and issubclass(item, Plugin):
                label = f"the {item.kind} {vars(item).get('name', label)}"
            found.setdefault(label, {})[item] = packages

    def fingerprints(variables: bool) -> dict[str, str]:
        return {
            label: "".join(sorted({_fingerprint(*each, variables) for each in items.items()}))
            for label, items in sorted(found.items())
        }

    return {
        "compiler": f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}",
        "fingerprints": fingerprints(variables=False),
        "with_variables": fingerprints(variables=True),
    }


def compare_code(before: CodeRecord | None, now: CodeRecord) -> CodeChanges:
    current = now["fingerprints"]
    if before is None:
        return CodeChanges([], [], list(current))
    shared = [label for label in current if label in before["fingerprints"]]
    if before["compiler"] != now["compiler"]:
        return CodeChanges([], [], shared)
    edited = [label for label in shared if before["fingerprints"][label] != current[label]]
    old, new = before["with_variables"], now["with_variables"]
    other = [label for label in shared if old[label] != new[label] and label not in edited]
    return CodeChanges(edited, other, [])


def _fingerprint(root: Any, packages: set[str], variables: bool) -> str:
    # Only after a first pass is it known which names hold running state rather than settings.
    scout = _Walk(packages, set(), variables)
    scout.describe_all(root)
    described = _Walk(packages, scout.changed, variables).describe_all(root)
    return hashlib.sha256(ascii(sorted(described)).encode()).hexdigest()[:16]


class _Walk:
    """Describes a class or function, and all the third-party code and values that it refers to."""

    def __init__(self, packages: set[str], state: set[str], variables: bool) -> None:
        self._packages, self._state, self._variables = packages, state, variables
        self._reached: dict[int, Any] = {}
        self._waiting: list[Any] = []
        self._open: set[int] = set()
        self.changed: set[str] = set()

    def describe_all(self, root: Any) -> set[str]:
        self._value(root)
        described = set()
        while self._waiting:
            item = self._waiting.pop()
            body = self._class(item) if isinstance(item, type) else self._function(item)
            described.add(ascii((item.__qualname__, body)))
        return described

    def _is_followed(self, module: object) -> bool:
        return is_third_party(module, self._packages)

    def _class(self, owner: type) -> object:
        members = {
            name: member
            for name, member in vars(owner).items()
            if name not in _BOOKKEEPING and (inspect.isfunction(member) or name[:2] != "__")
        }
        for name, private in vars(owner).get("__private_attributes__", {}).items():
            members[name] = (private.default, private.default_factory)
        return self._value(owner.__bases__), self._named(members)

    def _function(self, function: FunctionType) -> object:
        code, namespace = function.__code__, function.__globals__
        parts = list(bytecode.nested(code))
        read = {name for part in parts for name in bytecode.globals_read(part)}
        held = {name: namespace[name] for name in read & namespace.keys() if name[:2] != "__"}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a variable that has no value yet
                held[name] = cell.cell_contents
        for part in parts:
            self.changed |= bytecode.names_changed(part)
            for module, names, level in bytecode.imports(part):
                if level or self._is_followed(module):
                    with suppress(Exception):  # the trial that needs it reports the failure
                        held[f"import {module}"] = __import__(module, namespace, {}, names, level)
        self._add_module_members(held, {name for part in parts for name in part.co_names})
        if not self._variables:
            held = {name: v for name, v in held.items() if callable(v) or isinstance(v, ModuleType)}
        own = (code, function.__defaults__, function.__kwdefaults__)
        return self._value(own), self._named(held)

    def _add_module_members(self, held: dict[str, Any], names: set[str]) -> None:
        """Of a module of the user's, only what the function names counts."""
        waiting, seen = sorted(held), set()
        while waiting:
            module = held[waiting.pop()]
            if isinstance(module, ModuleType) and module not in seen:
                seen.add(module)
                if self._is_followed(module.__name__):
                    for name in sorted(names & vars(module).keys()):
                        if name[:2] != "__":
                            waiting.append(f"{module.__name__}.{name}")
                            held[waiting[-1]] = vars(module)[name]

    def _named(self, values: Mapping[str, Any]) -> object:
        return [
            (name, self._value(value))
            for name, value in sorted(values.items())
            if callable(value)
            or isinstance(value, ModuleType)
            or name.rpartition(".")[2] not in self._state
        ]

    def _value(self, value: Any) -> object:
        if isinstance(value, os.PathLike) or (isinstance(value, str) and os.path.isabs(value)):
            # It may be built from __file__, and so move with the plugin.
            return "a folder" if os.path.isdir(value) else os.path.basename(value)
        if value is None or isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, ModuleType):
            return value.__name__
        if id(value) in self._open:
            return "itself"
        self._open.add(id(value))
        try:
            if isinstance(value, type | FunctionType):
                return self._reference(value)
            return self._reference(type(value)), self._content(value)
        finally:
            self._open.remove(id(value))

    def _reference(self, item: type | FunctionType) -> object:
        module = item.__module__ if isinstance(item, type) else item.__globals__.get("__name__")
        if not self._is_followed(module):
            # A library's decorator may hold the user's function.
            wrapped = self._value(vars(item).get("__wrapped__")) if inspect.isfunction(item) else ""
            return str(module).partition(".")[0], item.__name__, wrapped
        if id(item) not in self._reached:
            self._reached[id(item)] = item
            self._waiting.append(item)
        if isinstance(item, FunctionType) and item.__name__ == "<lambda>":
            return self._value(item.__code__)
        return item.__qualname__

    def _content(self, value: Any) -> object:
        if isinstance(value, CodeType):
            return value.co_varnames, [(a, self._value(b)) for a, b in bytecode.operations(value)]
        if isinstance(value, tuple | list):
            return [self._value(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(ascii(self._value(item)) for item in value)
        if isinstance(value, np.ndarray) and value.dtype != object:
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, Mapping) and value is not os.environ:
            return [(self._value(key), self._value(item)) for key, item in value.items()]
        if (parts := _parts(value)) is not None:
            return self._value(parts)
        if dataclasses.is_dataclass(value):
            names = (field.name for field in dataclasses.fields(value))
            return self._named({name: getattr(value, name, None) for name in names})
        is_record = isinstance(value, BaseModel | SimpleNamespace)
        if is_record or self._is_followed(type(value).__module__):
            return self._named(getattr(value, "__dict__", {}))
        # A library's other objects, such as locks and generators, hold state rather than settings.
        return getattr(value, "__name__", None) if callable(value) else None


def _parts(value: Any) -> object:
    """What defines a wrapper, a table or an estimator; None for anything else."""
    kind = type(value)
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return value.func
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    if isinstance(value, Enum):
        return value.name, value.value
    if isinstance(value, re.Pattern):
        return value.pattern, value.flags
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, np.vectorize):
        return value.pyfunc
    if hasattr(kind, "to_numpy"):
        return value.to_numpy()
    if hasattr(kind, "get_params"):
        return value.get_params()
    return getattr(value, "__dict__", {}).get("__wrapped__")
