"""The JSON Schema of study files, for editors. The parser has the last word on what is valid."""

from typing import Any

from pydantic import PydanticUserError, TypeAdapter

from tsforecast._base.plugin import Plugin, Slot, slots
from tsforecast.config.keys import Budget, Keys
from tsforecast.config.objectives import COSTS
from tsforecast.discovery.registry import KINDS, default_registry
from tsforecast.plugin.parameters import default_range
from tsforecast.space.fields import adapter, purpose
from tsforecast.space.tree import write

Schema = dict[str, Any]


def study_schema() -> Schema:
    schema = Keys.model_json_schema()
    definitions = schema["$defs"]
    keys = schema["properties"]
    definitions["range"] = {"anyOf": [_range(kind) for kind in ("int", "float", "log")]}
    budget = TypeAdapter(Budget).json_schema()["properties"]
    for kind in KINDS:
        if kind == "preset":  # a preset writes a study, and has no place in one
            continue
        plugins = {entry.plugin.name: entry.plugin for entry in default_registry().entries(kind)}
        options = [_plugin(p, budget if kind == "strategy" else {}) for p in plugins.values()]
        if kind not in ("strategy", "metric"):
            options.append(_choice(_reference(kind)))
        definitions[kind] = {"anyOf": [{"enum": list(plugins)}, *options]}
    models = {"type": "array", "items": _reference("model")}
    definitions["Ensemble"]["properties"]["partners"] |= models
    forms: dict[str, list[Schema]] = {
        "data": [_reference("DataSpec"), {"type": "string"}],
        "tracking": [_reference("Tracking"), {"type": ["string", "boolean"]}],
        "cleaning": [_reference("Cleaning"), {"type": "boolean"}],
        "metric": [_reference("metric")],
        "objectives": [
            {"type": "array", "items": {"anyOf": [{"enum": list(COSTS)}, _reference("metric")]}}
        ],
        "search": [_reference("strategy")],
        "model": [_reference("model")],
        "baselines": [models],
    }
    for key, options in forms.items():
        keys[key] = {"description": keys[key]["description"], "anyOf": options}
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {
        "$schema": dialect,
        **schema,
        "title": "tsforecast study",
        "required": ["data", "model"],
    }


def _reference(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _closed(properties: Schema, required: list[str]) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": False,
    }


def _range(kind: str) -> Schema:
    ends = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    return _closed({kind: ends, "bits": {"type": "integer", "minimum": 1}}, [kind])


def _choice(option: Schema) -> Schema:
    return _closed({"choice": {"type": "array", "items": option, "minItems": 1}}, ["choice"])


def _plugin(plugin: type[Plugin], shared: Schema) -> Schema:
    properties: Schema = {"name": {"const": plugin.name}, **shared}
    for key, info in plugin.model_fields.items():
        slot = slots(plugin).get(key)
        value = _slot(slot) if slot else _plain(plugin, key)
        options = [value]
        if plugin.kind not in ("strategy", "metric"):
            options += [_choice(value)] if slot else [_choice({}), _reference("range")]
            if default_range(info):
                options.append({"const": "tune"})
        properties[key] = {"description": info.description or "", "anyOf": options}
        if not info.is_required():
            properties[key]["default"] = write(info.get_default(call_default_factory=True))
    required = [key for key, info in plugin.model_fields.items() if info.is_required()]
    is_default_strategy = bool(shared) and plugin.name == Keys.model_fields["search"].default
    if not is_default_strategy:
        required.append("name")
    return _closed(properties, required) | {"description": purpose(plugin)}


def _slot(slot: Slot) -> Schema:
    one = _reference(slot.base.kind)
    held = {"type": "array", "items": one} if slot.many else one
    return {"anyOf": [held, {"enum": list(slot.constants)}]} if slot.constants else held


def _plain(plugin: type[Plugin], key: str) -> Schema:
    try:
        schema = adapter(plugin, key).json_schema()
    except PydanticUserError:  # a Python object, which JSON Schema cannot describe
        return {}
    return {} if "$defs" in schema else _with_ranges(schema)


def _with_ranges(schema: Schema) -> Schema:
    """Each item of a list may be searched on its own."""
    if "anyOf" in schema:
        return schema | {"anyOf": [_with_ranges(option) for option in schema["anyOf"]]}
    return {key: value for key, value in schema.items() if key not in ("items", "prefixItems")}
