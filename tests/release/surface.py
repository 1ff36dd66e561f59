"""Lists what programs can rely on. `python surface.py > FILE.json` pins a release."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import re

from pydantic import BaseModel

import tsforecast_builtin
from tsforecast.cli import main
from tsforecast.plugin import Saved

PUBLIC_MODULES = ("tsforecast", "tsforecast.data", "tsforecast.plugin", "tsforecast.testing")
PLUGIN_PACKAGES = ("kernels", "metrics", "models", "search", "transforms")


def signature(function):
    """Each parameter as [name, kind, the default's repr or None]."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls") and not p.name.startswith("_")
    ]


def members(owner):
    """A class's public attributes: a signature for a method, None for anything else."""
    own_bases = [base for base in owner.__mro__ if base.__module__.startswith("tsforecast")]
    names = {name for base in own_bases for name in (*vars(base), *inspect.get_annotations(base))}
    found = {}
    for name in sorted(names - set(dir(BaseModel))):
        if not name.startswith("_"):
            member = getattr(owner, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = signature(member) if is_method else None
    if inspect.isfunction(owner.__init__) and not issubclass(owner, BaseModel):
        found["__init__"] = signature(owner.__init__)
    return found


def python_names():
    names = {}
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            path, item = f"{module.__name__}.{name}", getattr(module, name)
            names[path] = signature(item) if inspect.isfunction(item) else None
            if inspect.isclass(item):
                names |= {f"{path}.{key}": value for key, value in members(item).items()}
    return names


def required_methods():
    """What a subclass of each contract must define."""
    module = importlib.import_module("tsforecast.plugin")
    contracts = {name: getattr(module, name) for name in module.__all__}
    return {n: sorted(c.__abstractmethods__) for n, c in contracts.items() if inspect.isabstract(c)}


def built_in_classes():
    """The import path of each built-in plugin, with its name in studies."""
    paths = {}
    for package in PLUGIN_PACKAGES:
        folder = importlib.import_module(f"tsforecast_builtin.{package}")
        for listed in pkgutil.iter_modules(folder.__path__, f"{folder.__name__}."):
            for name, item in vars(importlib.import_module(listed.name)).items():
                if any(item is plugin for plugin in tsforecast_builtin.tsforecast_plugins()):
                    paths[f"{listed.name}.{name}"] = item.name
    return paths


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(arguments)
    return text.getvalue()


def flags():
    commands = re.findall(r"^    ([a-z][\w-]*)(?:  |$)", printed("--help"), re.MULTILINE)
    return {
        command: sorted(re.findall(r"^  (?:-h, )?(--[\w-]+)", printed(command, "-h"), re.MULTILINE))
        for command in commands
    }


def study_keys():
    """Each dotted key with its default and its fixed words. A plugin's keys follow its name."""
    schema = json.loads(printed("schema"))
    definitions, keys = schema["$defs"], {}

    def words(node):
        own = [*node.get("enum", ()), *([node["const"]] if "const" in node else ())]
        inner = [*node.get("anyOf", ()), *([node["items"]] if "items" in node else ())]
        return own + [word for each in inner for word in words(each)]

    def add(prefix, node):
        for key, value in node["properties"].items():
            options = [value, *value.get("anyOf", ())]
            targets = [definitions[o["$ref"].split("/")[-1]] for o in options if "$ref" in o]
            sections = [target for target in targets if "properties" in target]
            default = None if sections else value.get("default")
            keys[prefix + key] = {"default": default, "words": words(value)}
            for section in sections:
                add(f"{prefix}{key}.", section)

    add("", schema)
    for kind in ("model", "kernel", "transform", "strategy", "metric"):
        for option in definitions[kind]["anyOf"]:
            if name := option.get("properties", {}).get("name", {}).get("const"):
                add(f"{kind} {name}: ", option)
                del keys[f"{kind} {name}: name"]
    return keys


def saved_fields():
    """For each tag that a saved model may hold, its fields and whether each is required."""
    tsforecast_builtin.tsforecast_plugins()
    importlib.import_module("tsforecast").load_model  # noqa: B018 (imports what it can read)
    tags, classes = {}, [Saved]
    for each in classes:
        classes += each.__subclasses__()
        is_ours = each.__module__.partition(".")[0] in ("tsforecast", "tsforecast_builtin")
        if is_ours and (tag := vars(each).get("saved_as")):
            tags[tag] = {
                field.name: field.default is field.default_factory is dataclasses.MISSING
                for field in dataclasses.fields(each)
            }
    return tags


if __name__ == "__main__":
    parts = (saved_fields, python_names, required_methods, built_in_classes, flags, study_keys)
    blocks = []
    for part in parts:
        lines = (f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(part().items()))
        blocks.append(f'"{part.__name__}": {{\n' + ",\n".join(lines) + "\n}")
    print("{\n" + ",\n".join(blocks) + "\n}")
