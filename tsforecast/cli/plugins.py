"""`tsforecast plugins` lists the plugins, or shows one's parameters."""

import argparse
import json
from collections.abc import Iterator

from tsforecast._base.errors import InputError, suggest
from tsforecast._base.plugin import Plugin
from tsforecast.cli.options import add_plugin_option, load_plugins
from tsforecast.discovery.registry import KINDS, Entry, default_registry
from tsforecast.plugin.parameters import default_range
from tsforecast.space.fields import allowed, purpose
from tsforecast.space.tree import write


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="Show this plugin's parameters.")
    add_plugin_option(parser)


def run(args: argparse.Namespace) -> int:
    load_plugins(args)
    entries = [entry for kind in KINDS for entry in default_registry().entries(kind)]
    if args.name is None:
        print("\n".join(_overview(entries)))
        return 0
    named = [entry for entry in entries if entry.plugin.name == args.name]
    if not named:
        hint = suggest(args.name, (entry.plugin.name for entry in entries))
        raise InputError(f"There is no plugin named '{args.name}'. {hint}")
    print("\n\n".join("\n".join(_details(entry)) for entry in named))
    return 0


def parameters(plugin: type[Plugin]) -> Iterator[dict[str, str]]:
    """In words: the plugin's own parameters first, then those that it inherits."""
    owners = [vars(base).get("__annotations__", {}) for base in plugin.__mro__]
    for key in dict.fromkeys(k for owner in owners for k in owner if k in plugin.model_fields):
        info = plugin.model_fields[key]
        default, tune = info.get_default(call_default_factory=True), default_range(info)
        yield {
            "name": key,
            "help": info.description or "",
            "allowed": allowed(info),
            "default": "required" if info.is_required() else _as_yaml(default),
            "tune": _as_yaml(tune) if tune else "",
        }


def _as_yaml(value: object) -> str:
    return json.dumps(write(value), ensure_ascii=False).replace('"', "")


def _overview(entries: list[Entry]) -> Iterator[str]:
    name_width = max((len(entry.plugin.name) for entry in entries), default=0)
    origin_width = max((len(entry.origin) for entry in entries), default=0)
    for kind in KINDS:
        yield kind
        for entry in entries:
            if entry.plugin.kind == kind:
                name, origin = entry.plugin.name, entry.origin
                yield f"  {name:{name_width}}  {origin:{origin_width}}  {purpose(entry.plugin)}"
    yield "\n`tsforecast plugins NAME` shows parameters, defaults and ranges."


def _details(entry: Entry) -> Iterator[str]:
    yield f"{entry.plugin.name}: a {entry.plugin.kind} from {entry.origin}"
    yield purpose(entry.plugin)
    for parameter in parameters(entry.plugin):
        yield f"\n  {parameter['name']}: {parameter['help']}"
        yield from (
            f"    {k}: {parameter[k]}" for k in ("allowed", "default", "tune") if parameter[k]
        )
