"""`predict --save` replaces nothing but an earlier state of the same model."""

import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from helpers import COMMAND, LIMIT, cli, run, running, wave
from tsforecast import InputError, load_model

pytestmark = pytest.mark.filterwarnings("ignore")

DAYS = pd.date_range("2023-01-01", periods=130)
QUICK = {"model": "theta", "holdout": 0, "validation": {"origins": 2}, "horizon": 3}
TABLE = pd.DataFrame({"day": DAYS, "y": wave(130, 7)})


def fit(data=TABLE[:100], out="run", **keys):
    run(out, data=data, **QUICK | keys)
    return load_model(out)


@pytest.mark.parametrize("absent", ["gap", "zero"])
def test_the_same_command_serves_every_week(absent, capsys):
    model = fit({"frame": TABLE[:100], "absent": absent})
    for start in (100, 107, 114):
        TABLE[start : start + 7].to_csv("new.csv", index=False)
        assert cli(capsys, "predict", "run", "--data", "new.csv", "--save", "latest")[0] == 0
    assert_frame_equal(load_model("latest").predict(), model.predict(TABLE[:121]))


def test_a_refit_is_kept_by_the_next_update_from_the_run():
    model = fit()
    model.predict(TABLE[100:110], refit=True, save="latest")
    expected = load_model("latest").predict(TABLE[110:])
    assert_frame_equal(model.predict(TABLE[110:], save="latest"), expected)
    assert not expected.equals(model.predict(TABLE))


def test_saves_at_the_same_time_are_all_kept():
    model = fit()
    with ExitStack() as stack:
        processes = []
        for start in (100, 110, 120):
            TABLE[start : start + 10].to_csv(f"{start}.csv", index=False)
            arguments = ["predict", "run", "--data", f"{start}.csv", "--refit", "--save", "latest"]
            process = running([*COMMAND, *arguments], stdout=subprocess.DEVNULL)
            processes.append(stack.enter_context(process))
        assert [process.wait(LIMIT) for process in processes] == [0, 0, 0]
    assert_frame_equal(load_model("latest").predict(), model.predict(TABLE, refit=True))


@pytest.mark.parametrize(
    "other", [{"data": TABLE[:100].assign(y=wave(100, 7, 1))}, {"horizon": 5}, {"model": "drift"}]
)
def test_another_studys_model_is_not_replaced(other):
    kept = fit().predict(TABLE[100:110], save="latest")
    with pytest.raises(InputError, match="holds the model of another study"):
        fit(out="other", **other).predict(TABLE[100:], save="latest")
    assert_frame_equal(load_model("latest").predict(), kept)


def test_a_copy_is_brought_up_to_date_unless_it_has_updates_of_its_own():
    fit().predict(TABLE[100:105], save="latest")
    shutil.copytree("latest", "backup")
    expected = load_model("latest").predict(TABLE[105:110], save="latest")
    load_model("latest").predict(save="backup")
    assert_frame_equal(load_model("backup").predict(), expected)
    load_model("latest").predict(TABLE[110:115], save="latest")
    with pytest.raises(InputError, match="has had updates that this one lacks"):
        load_model("latest").predict(TABLE[115:], save="backup")


def test_other_files_and_other_runs_are_refused():
    model = fit()
    shutil.copytree("run", "other")
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("keep")
    for folder in ("mine", "mine/notes.txt", "other", "other/model"):
        with pytest.raises(InputError, match=r"Give a (new )?folder"):
            model.predict(TABLE[100:], save=folder)


def test_a_run_sets_its_updated_model_aside():
    expected = run(data=TABLE[:100], **QUICK).model.predict(TABLE[100:], save="run")
    assert "model-updated-1" in " ".join(run(data=TABLE[:100], **QUICK).info["notes"])
    assert_frame_equal(load_model("run/model-updated-1").predict(), expected)


def test_saved_values_are_dropped_only_when_asked():
    dated = fit()
    undated = fit(wave(130)[:100], "undated")
    attempts = [
        (dated, "run", TABLE, {"end": "2023-03-01"}),
        (dated, "run", wave(130), {}),
        (undated, "undated", wave(130)[80:], {}),
        (undated, "undated", wave(130, seed=1), {}),
    ]
    for model, folder, data, options in attempts:
        with pytest.raises(InputError, match="would lose saved values"):
            model.predict(data, save=folder, **options)
    assert dated.predict(TABLE, end="2023-03-01", save="cut")["ds"][0] == "2023-03-02"
    assert undated.predict(wave(130), save="undated")["ds"][0] == "131"
    dated.predict(TABLE[20:60], replace=True, save="run")
    expected = fit(TABLE[20:60], "part").predict()["forecast"]
    assert load_model("run").predict(refit=True)["forecast"].tolist() == pytest.approx(expected)


def test_an_update_by_the_last_release_goes_on_from_its_run(root):
    folder = root / "tests/release/format_2_auto"
    shutil.copytree(folder / "updated", "latest")
    found = load_model(folder).predict(folder / "week_2.csv", save="latest")
    expected = pd.read_csv(folder / "forecast_week_2.csv")
    assert found["forecast"].tolist() == pytest.approx(expected["forecast"].tolist(), rel=1e-5)
