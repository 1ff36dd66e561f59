"""Stored runs of each format keep opening. Their folders are never regenerated."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from helpers import cli, stored_trials
from tsforecast import Study, load_model
from tsforecast.forecast.model_files import FORMAT, read_model

HERE = Path(__file__).parent
# Commit 2400883 saved these models, and wrote their forecasts from its own data and from newer.csv.
FIRST_MODELS = sorted((HERE / "format_1_models").iterdir())
FORMATS = range(1, FORMAT + 1)


def assert_gives_the_stored_forecast(table, folder, name="forecast.csv"):
    stored = pd.read_csv(folder / name)
    assert list(table.columns) == list(stored.columns)
    assert table["ds"].astype(str).tolist() == stored["ds"].astype(str).tolist()
    numbers = stored.iloc[:, 2:].select_dtypes("number")
    assert table[numbers.columns].to_numpy() == pytest.approx(numbers.to_numpy(), 1e-5, 1e-6)


def format_of(model):
    return json.loads((model / "model.json").read_text(encoding="utf-8"))["format"]


@pytest.mark.parametrize("number", FORMATS)
def test_a_model_keeps_its_forecast_when_it_is_saved_in_todays_format(number):
    folder = HERE / f"format_{number}"
    assert format_of(folder / "model") == number
    assert_gives_the_stored_forecast(load_model(folder).predict(save="migrated"), folder)
    assert format_of(Path("migrated")) == FORMAT
    assert_gives_the_stored_forecast(load_model("migrated").predict(), folder)


@pytest.mark.parametrize("number", FORMATS)
def test_a_run_resumes_with_all_its_trials(number):
    shutil.copytree(HERE / f"format_{number}", "run")
    stored = pd.read_csv("run/trials.csv")
    overrides = {"search.trials": len(stored) + 1}
    trials = Study.from_yaml("run/study.yaml", overrides).run("run", workers=0).trials
    assert len(trials) == len(stored) + 1
    assert trials["seconds"][:-1].tolist() == pytest.approx(stored["seconds"].tolist())


@pytest.mark.parametrize("folder", FIRST_MODELS, ids=lambda folder: folder.name)
def test_a_model_of_format_1_forecasts_and_takes_newer_data_as_it_did(folder):
    assert_gives_the_stored_forecast(load_model(folder).predict(save="migrated"), folder)
    assert_gives_the_stored_forecast(load_model("migrated").predict(), folder)
    if not (folder / "newer.csv").exists():
        return
    newer = pd.read_csv(folder / "newer.csv")
    newer.groupby("unique_id").tail(12).to_csv("new_rows.csv", index=False)
    for model in (folder, "migrated"):
        for data in (folder / "newer.csv", "new_rows.csv"):
            table = load_model(model).predict(data)
            assert_gives_the_stored_forecast(table, folder, "forecast_newer.csv")


@pytest.mark.filterwarnings("ignore")
def test_a_new_gap_does_not_narrow_the_intervals_of_an_earlier_format():
    folder = HERE / "format_2"
    last_weeks = pd.read_parquet(folder / "data.parquet").query("shop == 'south'").tail(21)

    def width(days_later):
        later = last_weeks.assign(day=last_weeks["day"] + pd.Timedelta(days=days_later))
        table = load_model(folder).predict(later, save=f"after {days_later}")
        table = table.query("unique_id == 'south'")
        assert load_model(f"after {days_later}").predict().query("unique_id == 'south'")[
            "hi_95"
        ].tolist() == pytest.approx(table["hi_95"].tolist())
        return (table["hi_95"] - table["lo_95"]).mean()

    assert width(14 + 63) > 0.9 * width(14)


def test_numbered_series_of_format_1_are_lined_up_by_their_times():
    model = read_model(HERE / "format_1_models/numbered_times/model")
    ends = {series.id: series.clock[-1] for series in model.dataset.series}
    assert ends == {"a": 48, "b": 78, "c": 67}


@pytest.mark.filterwarnings("ignore:Read text")
def test_a_run_of_auto_with_covariates_and_holidays_is_updated_as_it_was():
    folder = HERE / "format_2_auto"
    assert_gives_the_stored_forecast(load_model(folder).predict(), folder)
    week_1 = load_model(folder).predict(folder / "week_1.csv")
    assert_gives_the_stored_forecast(week_1, folder, "forecast_week_1.csv")
    updated = load_model(folder / "updated")
    assert_gives_the_stored_forecast(updated.predict(), folder, "forecast_week_1.csv")
    week_2 = updated.predict(folder / "week_2.csv", save="latest")
    assert_gives_the_stored_forecast(week_2, folder, "forecast_week_2.csv")
    assert_gives_the_stored_forecast(load_model("latest").predict(), folder, "forecast_week_2.csv")


@pytest.mark.filterwarnings("ignore")
def test_an_update_of_format_3_keeps_its_forecast_and_is_known_to_its_run():
    shutil.copytree(HERE / "format_3", "run")
    assert_gives_the_stored_forecast(
        load_model("run/updated").predict(), Path("run"), "forecast_week_1.csv"
    )
    continued = load_model("run").predict(save="run/updated")
    assert_gives_the_stored_forecast(continued, Path("run"), "forecast_week_1.csv")


@pytest.mark.parametrize("name", ["format_1_auto", "format_2_auto"])
def test_a_run_of_auto_resumes_from_its_study_file(name, capsys):
    shutil.copytree(HERE / name, "run")
    stored = stored_trials("run")
    code, output, _ = cli(capsys, "run", "run/study.yaml", "--out", "run", "--workers", 0)
    assert code == 0 and "Resumed" in output
    assert stored_trials("run") == stored
