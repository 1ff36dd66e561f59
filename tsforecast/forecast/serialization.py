"""Fitted objects as JSON and arrays. Reading them back builds known classes and runs no code."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.plugin import Plugin
from tsforecast._base.saved import Saved
from tsforecast._base.trust import imports_in
from tsforecast.discovery.registry import default_registry
from tsforecast.plugin.estimators import WrapsEstimators, with_names_resolved
from tsforecast.plugin.zero_shot import ZeroShotModel
from tsforecast.space.tree import why_unwritable, write


class UnsavableError(Exception):
    """The object exports no state."""


class Writer:
    """Shared objects are written once, and arrays are packed into one for each type."""

    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.libraries: set[str] = set()
        """The top-level modules that the written estimators and pretrained models need."""
        self._seen: dict[int, tuple[object, dict[str, int]]] = {}
        self._packs: dict[str, list[np.ndarray]] = {}
        self._sizes: dict[str, int] = {}

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate(parts) for name, parts in self._packs.items()}

    def write(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, (int, str)):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": str(value)}
        if type(value) is list:
            return [self.write(item) for item in value]
        if type(value) is tuple:
            return {"tuple": self.write(list(value))}
        if type(value) is dict and all(isinstance(key, str) for key in value):
            return {"dict": {key: self.write(item) for key, item in value.items()}}
        if id(value) not in self._seen:
            self.objects.append(self._object(value))
            self._seen[id(value)] = (value, {"ref": len(self.objects) - 1})
        return self._seen[id(value)][1]

    def _object(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufUM":
            pack = _pack_of(value.dtype)
            start = self._sizes.get(pack, 0)
            self._packs.setdefault(pack, []).append(value.ravel())
            self._sizes[pack] = start + value.size
            return {"array": pack, "start": start, "shape": value.shape}
        if isinstance(value, Plugin) and default_registry().describes(type(value)):
            fields = {key: self.write(field) for key, field in self._parameters(value).items()}
            return {"plugin": [value.kind, value.name], "fields": fields}
        kind: type = type(value)
        tag = vars(kind).get("saved_as") if isinstance(value, Saved) else None
        if tag and dataclasses.is_dataclass(value):
            fields = {name: self.write(getattr(value, name)) for name in _field_names(kind)}
            return {"saved": tag, "fields": fields}
        raise UnsavableError(kind.__name__)

    def _parameters(self, plugin: Plugin) -> dict[str, Any]:
        """With estimators as a study file gives them."""
        if isinstance(plugin, WrapsEstimators | ZeroShotModel):
            self.libraries |= set(plugin.libraries)
        if not isinstance(plugin, WrapsEstimators):
            return dict(plugin)
        written = write(plugin)
        estimators = {key: written[key] for key in plugin.estimator_keys}
        unwritable = why_unwritable(estimators)
        if unwritable:
            raise UnsavableError(unwritable)
        self.libraries |= {name.partition(".")[0] for name in imports_in(estimators)}
        return dict(plugin) | estimators


@cache
def _pack_of(dtype: np.dtype) -> str:
    return "text" if dtype.kind == "U" else dtype.name


@cache
def _field_names(saved: type) -> list[str]:
    return [field.name for field in dataclasses.fields(saved) if field.init]


def digest(value: Any) -> str:
    """A hash of all that would be saved of a value, which is the same after it is loaded."""
    writer = Writer()
    hashed = hashlib.sha256(json.dumps([writer.write(value), writer.objects]).encode())
    for pack in writer.arrays().values():
        hashed.update(pack.tobytes())
    return hashed.hexdigest()


class Reader:
    def __init__(self, objects: list[Any], arrays: Mapping[str, np.ndarray]) -> None:
        self._objects = objects
        # An open .npz file would read a whole pack again for each array in it.
        self._arrays = dict(arrays)
        self._built: dict[int, Any] = {}
        self._classes: dict[str, type] = {}

    def read(self, written: Any) -> Any:
        if isinstance(written, list):
            return [self.read(item) for item in written]
        if not isinstance(written, dict):
            return written
        ((kind, content),) = written.items()
        if kind == "float":
            return float(content)
        if kind == "tuple":
            return tuple(self.read(content))
        if kind == "dict":
            return {key: self.read(item) for key, item in content.items()}
        if content not in self._built:
            self._built[content] = self._object(self._objects[content])
        return self._built[content]

    def _object(self, written: dict[str, Any]) -> Any:
        if "array" in written:
            start = written["start"]
            shape = written["shape"]
            return self._arrays[written["array"]][start : start + math.prod(shape)].reshape(shape)
        fields = {key: self.read(item) for key, item in written["fields"].items()}
        if "plugin" in written:
            plugin = default_registry().find(*written["plugin"])
            return plugin(**with_names_resolved(plugin, fields))
        return self._class_saved_as(written["saved"])(**fields)

    def _class_saved_as(self, tag: str) -> type:
        if tag not in self._classes:
            waiting = [Saved]
            for known in waiting:  # a class defined again comes later, and wins
                waiting += known.__subclasses__()
                declared = vars(known).get("saved_as")
                if declared:
                    self._classes[declared] = known
        if tag not in self._classes:
            raise InputError(
                f"The model holds a '{tag}', which no loaded plugin defines. Install the plugin "
                "that it was fitted with, or pass --plugin FILE.py."
            )
        return self._classes[tag]
