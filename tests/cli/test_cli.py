import json
import sys
from importlib.metadata import version

import jsonschema
import pytest

import tsforecast
from helpers import cli, run, shell
from tsforecast.config.document import parse_document, read_document

HEAVY = {"pandas", "scipy", "sklearn", "statsmodels", "mlflow", "optuna", "numba", "matplotlib"}


@pytest.mark.parametrize("command", ["--help", "plugins"])
def test_light_commands_import_no_heavy_library(command):
    log = shell(sys.executable, "-X", "importtime", "-m", "tsforecast", command).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "argparse" in imported and not imported & HEAVY


def test_plugins_shows_origin_defaults_and_ranges(capsys):
    assert "weighted_lssvm" in cli(capsys, "plugins")[1]
    details = cli(capsys, "plugins", "lssvm")[1]
    assert all(text in details for text in ("tsforecast-hpo", "default: 10.0", "{log: [0.01, "))
    code, _, error = cli(capsys, "plugins", "lsvm")
    assert code == 2 and "Did you mean 'lssvm'" in error


def test_the_schema_accepts_every_shipped_study_and_refuses_errors(capsys, root):
    schema = json.loads(cli(capsys, "schema")[1])
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    studies = [*root.glob("studies/**/*.yaml"), root / "tests/release/format_1/study.yaml"]
    assert [
        path.name for path in studies if not validator.is_valid(read_document(path).content)
    ] == []
    for tree in ("lsvm", "{name: svr, c: 1}", "{name: svr, C: -1}", "{name: svr, kernel: naive}"):
        assert not validator.is_valid(parse_document(f"data: a.csv\nmodel: {tree}", "").content)


@pytest.mark.parametrize(
    "arguments",
    [
        "run absent.yaml",
        "check .",
        "auto absent.csv --horizon 3",
        "predict absent",
        "sync absent",
        "ui",
        "sweep .",
        "plugins --plugin absent.py",
    ],
)
def test_bad_input_exits_with_2_and_one_message(arguments, capsys):
    code, output, error = cli(capsys, *arguments.split())
    assert (code, output) == (2, "") and error.startswith("error: ") and error.count("\n") == 1


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_progress_bar_shows_only_on_a_terminal(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    run()
    shown = capsys.readouterr().err
    stages = ("Reading", "0/6 trials", "Final fits", "Baselines", "Calibrating", "Writing")
    assert [stage in shown for stage in stages] == [is_terminal] * len(stages)
    assert not shown.removesuffix("\r").rpartition("\r")[2].strip()  # the line is erased


def test_the_version_is_the_distributions():
    printed = shell(sys.executable, "-m", "tsforecast", "--version").stdout.split()
    assert printed == ["tsforecast", tsforecast.__version__]
    assert tsforecast.__version__ == version("tsforecast-hpo")
