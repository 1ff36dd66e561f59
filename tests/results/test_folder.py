"""A run's own files, and starting afresh."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from helpers import LIMIT, cli, frame, posix_only, stored_trials, study, wave
from tsforecast import InputError, RunError, Study, auto, load_model
from tsforecast.plugin import Model
from tsforecast.results.folder import DATA_COPIES, own_files

AR = {"name": "ar", "order": {"int": [1, 3]}}
MINE = ["notes.txt", "data.csv", "plots/mine.png", "model/README", "earlier-1/trials.csv"]


class Broken(Model):
    def fit(self, series, horizon):
        raise ValueError("broken")


def fail_once_complete(trial):
    if trial.state == "complete":
        raise ZeroDivisionError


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
    [
        ({"holdout": 500}, 0, InputError),
        ({}, -1, InputError),
        ({"model": Broken}, 0, RunError),
        ({"model": {"name": "ar", "order": 2}, "data": wave(60, seed=3)}, 0, ZeroDivisionError),
    ],
)
def test_overwrite_removes_nothing_if_the_study_cannot_run(earlier, keys, workers, error):
    with pytest.raises(error):
        study(**keys).run("run", workers=workers, overwrite=True, callbacks=[fail_once_complete])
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


OVERWRITE = """
import os, resource, signal
from tsforecast import Study

def trouble(trial):
    {}

study = Study(data=list(range(40)), model="drift", tracking=False)
study.run("run", workers=0, overwrite=True, callbacks=[trouble])
"""


def overwrite_until(trouble):
    command = [sys.executable, "-c", OVERWRITE.format(trouble)]
    return subprocess.run(command, capture_output=True, text=True, timeout=LIMIT)


@posix_only
def test_the_earlier_run_is_put_back_when_nothing_more_can_be_written(earlier):
    done = overwrite_until("resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))")
    assert "RunError" in done.stderr
    assert contents() == earlier


@posix_only
@pytest.mark.parametrize("end", ["SIGKILL", "SIGINT"])
def test_an_interrupted_overwrite_keeps_the_earlier_run_whole_and_resumes(earlier, finished, end):
    forecast = load_model("run").predict()
    assert overwrite_until(f"os.kill(os.getpid(), signal.{end})").returncode != 0
    pd.testing.assert_frame_equal(load_model("run").predict(), forecast)
    kept = Path("run/overwritten-run-1")
    for path, content in contents(finished).items():
        assert path.name == ".lock" or (kept / path.relative_to(finished)).read_bytes() == content
    result = Study.from_yaml("run/study.yaml").run("run", workers=0, report=False)
    assert result.info["search"]["resumed"] == 1 and result.forecast["forecast"][0] == 40
    assert not kept.exists()


def test_auto_stops_at_an_edited_study_and_overwrite_keeps_it():
    def run_auto(**options):
        chosen = auto(wave(12), 1, effort="fast", overrides={"tracking": False})
        return chosen.run("run", workers=0, report=False, **options)

    run_auto()
    file = Path("run/study.yaml")
    edited = file.read_text().replace("name: auto", "name: mine  # for the board")
    file.write_text(edited)
    assert Study.from_yaml(file).run("run", workers=0, report=False).info["name"] == "mine"
    with pytest.raises(InputError, match=r"study\.yaml was edited"):
        run_auto()
    assert file.read_text() == edited
    assert "edited-1/" in repr(run_auto(overwrite=True))
    assert Path("run/edited-1/study.yaml").read_text() == edited


@pytest.mark.parametrize("overwrite", [False, True])
def test_edited_files_are_moved_aside_and_no_others(earlier, overwrite):
    names = {"forecast.csv", "plots/forecast.png", "report.html"}
    for name in names:
        Path("run", name).write_text("mine")
    again = Study.from_yaml("run/study.yaml")
    for _ in range(2):
        again.run("run", workers=0, report=False, overwrite=overwrite)
    assert contents("run/edited-1") == {Path("run/edited-1", name): b"mine" for name in names}
    assert not Path("run/edited-2").exists() and len(pd.read_csv("run/forecast.csv")) == 4


def test_files_that_the_user_puts_in_a_runs_folder_are_not_replaced():
    result = study(data={"dataset": "nile"}, model="naive").run("run", workers=0, report=False)
    for name in ("report.html", "data.parquet"):
        Path("run", name).write_text("mine")
    result.report()
    study(model="naive").run("run", workers=0, report=False, overwrite=True)
    kept = {path.name: path.read_text() for path in Path("run").glob("edited-*/*")}
    assert kept == {"report.html": "mine", "data.parquet": "mine"}


def test_a_result_keeps_its_folder_when_the_working_folder_changes(monkeypatch):
    Path("other").mkdir()
    study(model="drift").run("other/run", workers=0, report=False)
    others = contents(Path("other").absolute())
    home = Path.cwd()
    result = study(model="naive").run(
        "run", workers=0, report=False, callbacks=[lambda trial: monkeypatch.chdir(home / "other")]
    )
    assert result.report() == home / "run/report.html"
    result.model.predict(wave(130), save=result.folder)
    assert contents(home / "other") == others
    assert load_model(home / "run").predict()["ds"][0] == "131"
    assert str(home / "run/forecast.csv") in repr(result)
