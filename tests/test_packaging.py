"""Installs the project and plugins for real, away from the checkout."""

import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

from helpers import cli, shell

SCRIPTS = Path(sysconfig.get_path("scripts", "venv", {"base": "env"}))
STUDY = "data: {dataset: nile}\nmodel: {name: lssvm, lags: tune}\ntracking: false"


def environment_with(*requirements):
    """A new environment. It borrows the libraries of this one, but not its tsforecast."""
    shell(sys.executable, "-m", "venv", "--without-pip", "env")
    python = (SCRIPTS / "python").absolute()
    install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": "env"}))
    # A folder named in a .pth file is searched, but not its own .pth files: the editable one's.
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    shell(python, "-m", "pip", *install, *requirements)
    return python


@pytest.fixture(scope="session")
def repository(root, tmp_path_factory):
    copy = tmp_path_factory.mktemp("repository")
    for name in ("tsforecast", "plugins"):
        shutil.copytree(root / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(root / name, copy)
    git = ["git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        shell(*git, *step)
    return copy


@pytest.fixture(scope="session")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    shell(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)
    return next(folder.glob("*.whl"))


def test_a_git_url_runs_a_study(repository):
    python = environment_with(f"git+{repository.as_uri()}")
    place = shell(python, "-c", "import tsforecast; print(tsforecast.__file__)").stdout
    assert "env" in Path(place).parts
    Path("s.yaml").write_text(STUDY)
    assert "Best trial:" in shell(SCRIPTS / "tsforecast", "run", "s.yaml").stdout


def test_the_wheel_runs_a_study_with_the_example_distribution(wheel, repository):
    example = repository / "plugins/tsforecast-example"
    python = environment_with(wheel, example)
    output = shell(SCRIPTS / "tsforecast", "run", example / "study.yaml", "--set", "tracking=false")
    assert "(annealing" in output.stdout and "beats naive" in output.stdout
    assert "kernel.alpha=" in output.stdout
    assert "3 passed" in shell(python, "-m", "pytest", example / "tests").stdout


def test_a_new_plugin_installs_and_passes_its_own_tests(wheel):
    python = environment_with(wheel)
    shell(SCRIPTS / "tsforecast", "new-plugin", "My-Model")
    shell(python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "./My-Model")
    assert "2 passed" in shell(python, "-m", "pytest", "My-Model").stdout
    assert "from tsforecast-my-model" in shell(SCRIPTS / "tsforecast", "plugins", "my_model").stdout


@pytest.mark.parametrize("name", ["../up", "9lives", "svr", "taken"])
def test_new_plugin_refuses_names_that_would_do_harm(name, capsys):
    Path("taken").mkdir()
    Path("taken/mine.txt").touch()
    assert cli(capsys, "new-plugin", name)[0] == 2
    assert [path.name for path in Path().rglob("*")] == ["taken", "mine.txt"]
