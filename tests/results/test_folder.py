"""A run's own files, and starting afresh."""

import shutil
from pathlib import Path

import pytest

from helpers import cli, frame, stored_trials, study, wave
from tsforecast import InputError, RunError
from tsforecast.plugin import Model
from tsforecast.results.folder import DATA_COPIES, own_files

AR = {"name": "ar", "order": {"int": [1, 3]}}
MINE = ["notes.txt", "data.csv", "plots/mine.png", "model/README", "earlier-1/trials.csv"]


class Broken(Model):
    def fit(self, series, horizon):
        raise ValueError("broken")


def contents(folder="run"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run that writes as many kinds of file as one can."""
    folder = tmp_path_factory.mktemp("finished")
    data = frame({"a": wave(60), "b": wave(60, seed=1)})
    study(data=data, model=AR, horizon=2, objectives=["mase", "rmse"]).run(folder, workers=0)
    return folder


@pytest.fixture
def earlier(finished):
    shutil.copytree(finished, "run")
    for name in MINE:
        Path("run", name).parent.mkdir(exist_ok=True)
        Path("run", name).write_text("mine")
    return contents()


def test_a_run_writes_nothing_outside_the_list_of_its_own_files(finished):
    listed = {*own_files(finished), *(finished / name for name in (*DATA_COPIES, ".lock"))}
    assert set(contents(finished)) - listed == set()


def test_overwrite_starts_afresh_and_removes_only_the_runs_own_files(earlier):
    Path("run/sweep.csv").write_text("of the earlier run")
    other = study(model="drift")
    with pytest.raises(InputError, match=r"different study.*--overwrite"):
        other.run("run", workers=0)
    result = other.run("run", workers=0, overwrite=True, report=False)
    other.run("new", workers=0, report=False)
    assert result.info["search"]["resumed"] == 0 and stored_trials("run") == stored_trials("new")
    names = [{path.relative_to(out).as_posix() for path in contents(out)} for out in ("run", "new")]
    assert names[0] == names[1] | set(MINE)
    assert {Path("run", name).read_text() for name in MINE} == {"mine"}


@pytest.mark.parametrize(
    ("keys", "workers", "error"),
    [({"holdout": 500}, 0, InputError), ({}, -1, InputError), ({"model": Broken}, 0, RunError)],
)
def test_overwrite_removes_nothing_if_the_study_cannot_run(earlier, keys, workers, error):
    with pytest.raises(error):
        study(**keys).run("run", workers=workers, overwrite=True)
    assert contents() == earlier


def test_overwrite_refuses_a_folder_that_is_not_a_runs():
    Path("forecast.csv").write_text("mine")
    with pytest.raises(InputError, match="not a run's folder"):
        study().run(".", workers=0, overwrite=True)
    assert Path("forecast.csv").read_text() == "mine"


def test_the_command_overwrites_a_damaged_run_from_its_own_study(earlier, capsys):
    Path("run/trials.db").write_text("not a database, and long enough to show it")
    command = ["run", "run/study.yaml", "--out", "run", "--workers", 0]
    code, _, error = cli(capsys, *command)
    assert code == 2 and "--overwrite" in error
    assert cli(capsys, *command, "--overwrite")[0] == 0
    assert len(stored_trials("run")) == 3
    assert contents()[Path("run/data.parquet")] == earlier[Path("run/data.parquet")]
    assert {Path("run", name).read_text() for name in MINE} == {"mine"}
