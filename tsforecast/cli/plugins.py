"""The commands about plugins and their parameters: `plugins`, `schema` and `new-plugin`."""

import argparse
import json
import re
import shlex
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from string import Template

from tsforecast._base.errors import InputError, suggest
from tsforecast._base.plugin import Plugin
from tsforecast.cli.options import add_plugin_option, load_plugins
from tsforecast.discovery.registry import KINDS, Entry, default_registry
from tsforecast.plugin.parameters import default_range
from tsforecast.space.fields import allowed, purpose
from tsforecast.space.tree import write

_TEMPLATES = {
    "pyproject.toml": "pyproject",
    "README.md": "readme",
    "study.yaml": "study",
    "src/$package/__init__.py": "package",
    "tests/test_$model.py": "tests",
}


def configure_plugins(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="Show this plugin's parameters.")
    add_plugin_option(parser)


def run_plugins(args: argparse.Namespace) -> int:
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
    """Each parameter in words: first those that the plugin declares, then inherited ones."""
    owners = [vars(base).get("__annotations__", {}) for base in plugin.__mro__]
    for key in dict.fromkeys(k for owner in owners for k in owner if k in plugin.model_fields):
        info = plugin.model_fields[key]
        default = info.get_default(call_default_factory=True)
        tune = default_range(info)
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
                name = entry.plugin.name
                origin = entry.origin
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


def configure_schema(parser: argparse.ArgumentParser) -> None:
    add_plugin_option(parser)


def run_schema(args: argparse.Namespace) -> int:
    from tsforecast.config.schema import study_schema  # imports pandas, unlike `plugins`

    load_plugins(args)
    print(json.dumps(study_schema(), indent=2))
    return 0


def configure_new_plugin(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="Names the folder, the package and its model.")
    parser.add_argument("--out", metavar="DIR", type=Path, help="The folder (default: NAME).")


def run_new_plugin(args: argparse.Namespace) -> int:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", args.name):
        raise InputError(
            f"{args.name!r} cannot name a package. Start with a letter, and use only letters, "
            "digits and single hyphens, such as my-model."
        )
    model = args.name.lower().replace("-", "_").removeprefix("tsforecast_")
    taken = {entry.plugin.name for entry in default_registry().entries("model")}
    if model in {*taken, "builtin", "hpo"}:
        raise InputError(f"The name '{model}' is taken. Choose another.")
    folder = args.out or Path(args.name)
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Choose another name, or an empty --out.")
    names = {
        "model": model,
        "package": f"tsforecast_{model}",
        "distribution": f"tsforecast-{model.replace('_', '-')}",
    }
    for path, template in _TEMPLATES.items():
        text = files("tsforecast.cli").joinpath(f"templates/{template}.txt").read_text("utf-8")
        target = folder / Template(path).substitute(names)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(Template(text).substitute(names), encoding="utf-8")
    print(
        f"Wrote {folder}, with a model named {model}. Next:\n\n  cd {shlex.quote(str(folder))}\n"
        '  pip install -e ".[test]"\n  pytest\n  tsforecast run study.yaml'
    )
    return 0
