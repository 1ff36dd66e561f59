"""`tsforecast new-plugin` writes a plugin package to start from."""

import argparse
import re
import shlex
from importlib.resources import files
from pathlib import Path
from string import Template

from tsforecast._base.errors import InputError
from tsforecast.discovery.registry import default_registry

_TEMPLATES = {
    "pyproject.toml": "pyproject",
    "README.md": "readme",
    "study.yaml": "study",
    "src/$package/__init__.py": "package",
    "tests/test_$model.py": "tests",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="Names the folder, the package and its model.")
    parser.add_argument("--out", metavar="DIR", type=Path, help="The folder (default: NAME).")


def run(args: argparse.Namespace) -> int:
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
