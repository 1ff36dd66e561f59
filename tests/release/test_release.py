"""Programs written against commit 2400883 keep working.

2400883.json is what surface.py printed at that commit, and tsforecast_example/ is that commit's
example plugin. Neither is ever edited.
"""

import json
import os
import runpy
import sys
from pathlib import Path

import pytest

from helpers import COMMAND, shell

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "2400883.json").read_text(encoding="utf-8"))
SURFACE = runpy.run_path(str(HERE / "surface.py"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
DATA_KEYS = [key[5:] for key in RELEASED["study_keys"] if key.count(".") == 1 and "data." in key]
# What each released `**keywords` took. Named parameters may take its place.
KEYWORDS = {
    "tsforecast.Study.__init__": [key for key in RELEASED["study_keys"] if key.isidentifier()],
    "tsforecast.auto": DATA_KEYS,
    "tsforecast.Forecaster.predict": DATA_KEYS,
}
# Only a run builds these, from objects that were never public.
BUILT_BY_RUNS = ("tsforecast.Result.__init__", "tsforecast.Forecaster.__init__")


def broken_calls(old, new, keywords=()):
    """How a call that fits the old signature could fail, or mean something else, on the new."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    takes_any = any(kind == "VAR_KEYWORD" for _, kind, _ in new)
    for place, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            yield from (f"{key} is gone" for key in keywords if key not in now and not takes_any)
        elif name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            yield f"{name} moved"
        elif default not in (None, now[name][2]):
            yield f"{name} has another default"
    known = [name for name, _, _ in old]
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("new", "problem"),
    [
        ([["a", POSITIONAL[1], None]], "b is gone"),
        ([["b", POSITIONAL[1], "1"], ["a", POSITIONAL[1], None]], "a moved"),
        ([["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "2"]], "b has another default"),
        ([["c", "KEYWORD_ONLY", None]], "c is new and required"),
    ],
)
def test_the_comparison_notices_a_break(new, problem):
    assert problem in broken_calls([["a", POSITIONAL[1], None], ["b", POSITIONAL[1], "1"]], new)


def test_public_names_and_signatures():
    now, problems = SURFACE["python_names"](), []
    for name, old in RELEASED["python_names"].items():
        if name not in now:
            problems.append(f"{name} is gone")
        elif old is not None and name not in BUILT_BY_RUNS:
            broken = broken_calls(old, now[name], KEYWORDS.get(name, ()))
            problems += [f"{name}: {problem}" for problem in broken]
    assert problems == []


def test_contracts_require_nothing_new():
    now, released = SURFACE["required_methods"](), RELEASED["required_methods"]
    assert {name: now[name] for name in released} == released


def test_import_paths_of_built_in_plugins():
    assert RELEASED["built_in_classes"].items() <= SURFACE["built_in_classes"]().items()


def test_commands_and_flags():
    now = SURFACE["flags"]()
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(now[command]), command


def test_study_keys_keep_their_defaults_and_words():
    now = SURFACE["study_keys"]()
    for key, old in RELEASED["study_keys"].items():
        assert now[key]["default"] == old["default"], key
        assert set(old["words"]) <= set(now[key]["words"]), key


def test_saved_objects_keep_their_fields():
    # In a fresh process, because a reader finds only the classes that have been imported.
    code = "import json, surface; print(json.dumps(surface.saved_fields()))"
    now = json.loads(shell(sys.executable, "-c", code, cwd=HERE).stdout)
    for tag, old in RELEASED["saved_fields"].items():
        assert old.keys() <= now[tag].keys(), tag
        assert all(old.get(name) for name, required in now[tag].items() if required), tag


def test_the_released_example_plugin_conforms_and_runs():
    installed = Path("site/tsforecast_example-0.1.0.dist-info")
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Name: tsforecast-example\nVersion: 0.1.0\n")
    (installed / "entry_points.txt").write_text("[tsforecast]\nexample = tsforecast_example\n")
    places = [str(HERE), str(installed.parent.absolute()), os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, places))}
    code = (
        "from tsforecast.testing import check_plugin; import tsforecast_example as example;"
        "print(sum(bool(check_plugin(each)) for each in example.tsforecast_plugins()))"
    )
    assert shell(sys.executable, "-c", code, env=environment).stdout.strip() == "3"
    study = HERE / "example_study.yaml"
    shell(*COMMAND, "run", study, "--set", "tracking=false", "--out", "run", env=environment)
    result = json.loads(Path("run/result.json").read_text(encoding="utf-8"))
    assert result["search"]["strategy"] == "annealing"
    assert result["holdout"]["mase"] == pytest.approx(0.3824796, rel=1e-4)  # as at the release
