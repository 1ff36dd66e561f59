"""`predict` reads newer data as the study's was read, and can keep it."""

import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from helpers import BEST_ALONE, frame, model, run, wave
from tsforecast import InputError, RunError, load_model
from tsforecast.plugin import Series, fit_model
from tsforecast_builtin.models.naive import Drift

DAYS = pd.date_range("2023-01-01", periods=130)
QUICK = {"model": "lssvm", "holdout": 0, "validation": {"origins": 2}, "horizon": 3}
RELEASED = Path(__file__).parents[1] / "release/format_1"


def fit(data, out="run", **keys):
    run(out, data=data, **QUICK | keys)
    return load_model(out)


def predict(fitted, data=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = fitted.predict(data, **options)
    return table, " ".join(str(warning.message) for warning in caught)


def shops(ids=("north", "south"), times=DAYS):
    rows = [
        pd.DataFrame({"shop": id, "day": times, "units": wave(len(times), 7, seed).round(3)})
        for seed, id in enumerate(ids)
    ]
    return pd.concat(rows)


def promotions(values=100, future=3):
    promo = np.random.default_rng(0).random(130) < 0.4
    table = pd.DataFrame({"day": DAYS, "units": wave(130, 7) + 30 * promo, "promo": promo})
    return table.assign(units=table["units"][:values])[: values + future]


def as_format_1(fitted):
    """Without its schema, which format 1 kept only in the notes."""
    shutil.rmtree("first", ignore_errors=True)
    fitted.predict(save="first")
    content = json.loads(Path("first/model.json").read_text(encoding="utf-8"))
    del content["objects"][content["dataset"]["ref"]]["fields"]["schema"]
    Path("first/model.json").write_text(json.dumps(content), encoding="utf-8")
    return load_model("first")


@pytest.mark.parametrize("fitted_on", ["a file", "a frame"])
def test_true_and_false_in_any_spelling(fitted_on):
    table = promotions()
    table.to_csv("a.csv", index=False)
    source = {"path": "a.csv"} if fitted_on == "a file" else {"frame": table}
    fitted = fit(source | {"exogenous": {"known": "promo"}})
    spellings = [(0, 1), (0.0, 1.0), ("FALSE", "TRUE"), ("false", "true"), ("No", "Yes")]
    others = [table.assign(promo=np.where(table["promo"], yes, no)) for no, yes in spellings]
    for data in ["a.csv", pd.read_csv("a.csv"), *others]:
        found, said = predict(fitted, data)
        assert_frame_equal(found, fitted.predict())
        assert "no fitted row" not in said


def test_a_category_that_pandas_reads_as_missing():
    table = promotions()
    table.assign(promo=np.where(table["promo"], "tv", "None")).to_csv("a.csv", index=False)
    fitted = fit({"path": "a.csv", "exogenous": {"known": "promo"}})
    assert_frame_equal(predict(fitted, pd.read_csv("a.csv"))[0], fitted.predict())


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (DAYS, {}),
        (DAYS.strftime("%d.%m.%Y"), {"sep": ";", "decimal": ","}),
        (DAYS.strftime("%m/%d/%Y"), {}),
        (DAYS.strftime("%Y%m%d"), {}),
        (np.arange(880, 1010), {}),
        (1990 + np.arange(130) / 4, {}),
    ],
    ids=["iso", "german", "american", "packed", "counted", "decimal years"],
)
def test_one_new_row_for_each_series(times, options):
    whole = shops(times=times).rename(columns={"day": "when"}).assign(cost=np.arange(260) % 7)
    whole.loc[0, "units"] = 50.5  # which shows the decimal mark, as 51,234 would not
    whole.loc[121, "units"] = 51.234
    parts = {"old": whole.index < 121, "row": whole.index == 121, "all": whole.index <= 121}
    for name, rows in parts.items():
        whole[rows].to_csv(f"{name}.csv", index=False, **options)
    keys = {"time": "when"} if np.asarray(times).dtype.kind in "if" else {}
    fitted = fit({"path": "old.csv", "id": "shop", "value": "units", **keys})
    expected = predict(fitted, "all.csv")[0]
    assert_frame_equal(predict(fitted, "row.csv")[0], expected)
    assert (expected["hi_80"] > expected["lo_80"]).all()
    if np.asarray(times).dtype.kind != "f":
        assert_frame_equal(predict(as_format_1(fitted), "row.csv")[0], expected)


def test_detected_roles_are_kept():
    whole = shops().rename(columns={"shop": "unique_id"}).assign(store=7)
    fitted = fit(whole[whole.index < 100])
    expected = predict(fitted, whole[whole.index <= 100])[0]
    row = whole[whole.index == 100].astype({"day": str})
    assert_frame_equal(predict(fitted, row)[0], expected)
    assert expected["ds"][0] == "2023-04-12"
    with pytest.raises(InputError, match="does not say which of the model's series"):
        fitted.predict(row[:1].drop(columns="unique_id"))
    with pytest.raises(InputError, match=r"frequency 'hour'.*frequency 'day'"):
        fitted.predict(
            row.iloc[[0] * 20].assign(day=pd.date_range(DAYS[100], periods=20, freq="h"))
        )


def test_one_new_column_of_a_wide_table():
    wide = shops().astype({"day": str}).pivot(index="shop", columns="day", values="units")
    for name, columns in {"old": slice(100), "new": [100], "all": slice(101)}.items():
        wide.iloc[:, columns].to_csv(f"{name}.csv")
    fitted = fit("old.csv")
    assert_frame_equal(predict(fitted, "new.csv")[0], predict(fitted, "all.csv")[0])


def test_a_what_if_file():
    table = promotions().assign(visitors=wave(103, seed=5))
    exogenous = {"known": "promo", "past": "visitors"}
    fitted = fit({"frame": table, "value": "units", "exogenous": exogenous})
    changed = table.assign(promo=table["promo"] ^ (table.index >= 100))
    expected = predict(fitted, changed)[0]
    assert np.abs(expected["forecast"] - fitted.predict()["forecast"]).min() > 5
    for data in (changed[100:], changed[100:][["day", "promo"]], changed[["day", "promo"]]):
        assert_frame_equal(predict(fitted, data)[0], expected)
    one_day = table.assign(promo=table["promo"] ^ (table.index == 101))
    only = predict(fitted, one_day[101:102][["day", "promo"]])[0]
    assert_frame_equal(only, predict(fitted, one_day)[0])


def test_new_series_get_the_tuned_hyperparameters():
    whole = shops(["north", "south", "west", "North"])
    known = whole[whole["shop"].isin(["north", "south"])]
    result = run(data={"frame": known, "id": "shop"}, horizon=3, **BEST_ALONE)
    short = pd.DataFrame(
        {"shop": ["two", "two", "one"], "day": DAYS[[-2, -1, -1]], "units": [3, 5, 9]}
    )
    table, said = predict(result.model, pd.concat([whole, short]))
    assert_frame_equal(table[:6], result.forecast)
    west = Series.of(whole["units"][whole["shop"] == "west"], seasons=[7])
    expected = fit_model(model("lssvm", **result.best_params), west, 3).forecast(west, 3)
    assert table["forecast"][6:9].to_numpy() == pytest.approx(expected)
    assert table["forecast"][12:].tolist() == [5, 5, 5, 9, 9, 9]
    assert table["lo_80"].isna().tolist() == [False] * 15 + [True] * 3
    assert "never saw: 'west', 'North', 'two', 'one'" in said and "tuned hyperparameters" in said
    assert "Did you mean 'north'" in said and "fallback naive replaces" in said


def test_with_tuning_each_a_new_series_names_its_donor():
    series = {"a": wave(60), "b": wave(90, 5, 1)}
    search = {"name": "grid", "trials": 4}
    tree = {"name": "seasonal_naive", "period": {"choice": [5, 12]}}
    result = run(data=frame(series), model=tree, tuning="each", search=search)
    assert result.best_params == {"a": {"period": 12}, "b": {"period": 5}}
    table, said = predict(result.model, frame({"c": series["b"]}))
    assert table["forecast"][0] == pytest.approx(result.forecast["forecast"][1])
    assert "hyperparameters tuned for 'b'" in said


def test_another_id_is_not_joined_to_the_only_saved_series():
    fitted = fit({"frame": shops(["north"])[:100], "id": "shop"})
    table, said = predict(fitted, shops(["south"])[100:])
    assert set(table["unique_id"]) == {"south"} and "never saw" in said


@pytest.mark.parametrize("tree", ["pooled", "sklearn"])
def test_weekly_updates_equal_one_prediction_from_the_whole_file(tree):
    whole = shops(["north", "south", "west"])
    late, gap = (whole["shop"] == "west") & (whole.index < 104), whole["shop"] == "south"
    whole = whole[~late & ~(gap & whole.index.isin(range(107, 116)))]
    whole.loc[100, "units"] = np.nan
    first = fit({"frame": whole[whole.index < 100], "id": "shop"}, model=tree)
    for start in range(100, 128, 7):
        week = whole[whole.index.isin(range(start, start + 7))]
        table = predict(load_model("run"), week, save="run")[0]
        assert set(table["unique_id"]) == {"north", "south", "west"}
    expected = predict(first, whole[whole.index < 128])[0]
    assert_frame_equal(table, expected)
    with warnings.catch_warnings(action="error"):
        updated = load_model("run")
    assert_frame_equal(predict(updated)[0], expected)


def test_sales_that_resume_days_after_the_saved_end():
    whole = shops(["north", "south", "west"])
    quiet = whole.index.isin(range(100, 104)) | ((whole["shop"] == "west") & (whole.index >= 100))
    whole = whole[~quiet & (whole.index < 106)]
    fitted = fit({"frame": whole[whole.index < 100], "id": "shop", "absent": "zero"})
    table, said = predict(fitted, whole[whole.index >= 100])
    assert_frame_equal(table, predict(fitted, whole)[0])
    assert "no new rows for 'west', which" in said and "read as zero" in said
    some = predict(fitted, whole[whole.index >= 100], series="north")[0]
    assert_frame_equal(some, table[:3])


def test_local_hours_that_resume_after_the_clocks_went_forward():
    hours = pd.date_range(end="2024-03-31 08:00", periods=130, freq="h", tz="Europe/Berlin")
    whole = shops(["north"], hours.tz_localize(None)).drop(columns="shop")
    is_new = whole["day"] >= "2024-03-31 03:00"
    fitted = fit(whole[~is_new])
    assert_frame_equal(predict(fitted, whole[is_new], save="latest")[0], predict(fitted, whole)[0])


def test_a_released_model_is_updated():
    whole = pd.read_parquet(RELEASED / "data.parquet")
    with warnings.catch_warnings(action="error"):
        fitted = load_model(RELEASED / "model")
    assert_frame_equal(predict(fitted, whole[-1:], save="kept")[0], fitted.predict())
    assert_frame_equal(load_model("kept").predict(), fitted.predict())


def test_a_refit_on_workers_equals_one_in_this_process_and_can_be_saved():
    keys = {"model": "direct", "ensemble": {"partners": ["structural", "theta"]}}
    fitted, newer = fit({"frame": shops(times=DAYS[:100]), "id": "shop"}, **keys), shops()
    here = fitted.predict(newer, refit=True, workers=0)
    assert_frame_equal(fitted.predict(newer, refit=True, workers=2, save="latest"), here)
    assert_frame_equal(load_model("latest").predict(), here)
    assert not np.allclose(fitted.predict(newer)["forecast"], here["forecast"])


class Witness(Drift):
    name = "witness"

    def fit(self, series, horizon):
        warnings.warn(f"{series.id} is fitted in process {os.getpid()}.", stacklevel=1)
        return super().fit(series, horizon)


@pytest.mark.filterwarnings("ignore")
def test_a_refit_fits_new_series_on_the_workers_too():
    def table(**lengths):
        parts = [
            pd.DataFrame({"shop": id, "day": DAYS[100 - length : 100], "y": wave(length) + 50})
            for id, length in lengths.items()
        ]
        return pd.concat(parts, ignore_index=True)

    data = {"frame": table(a=100, b=90), "id": "shop"}
    fitted = run(data=data, **QUICK | {"model": Witness, "ensemble": {"partners": ["theta"]}}).model
    newer = table(a=100, b=90, opened=60, today=1)
    refitted, notes = predict(fitted, newer, refit=True, workers=1)
    assert_frame_equal(refitted, predict(fitted, newer)[0])
    assert "opened is fitted in process" in notes
    assert f"process {os.getpid()}." not in notes
    assert "the fallback naive replaces the final model (too short)" in notes


class Choosy(Drift):
    name = "choosy"

    def fit(self, series, horizon):
        if len(series) == 110:
            warnings.warn("An odd length.", stacklevel=1)
        if len(series) == 120:
            raise InputError("Give fewer values.")
        if len(series) == 130:
            os._exit(3)
        return super().fit(series, horizon)


@pytest.mark.filterwarnings("ignore:The study cannot be saved")
def test_a_refit_on_workers_passes_on_warnings_errors_and_crashes():
    fitted = run(data=wave(100), **QUICK | {"model": Choosy}).model
    with pytest.warns(UserWarning, match="An odd length"):
        fitted.predict(wave(110), refit=True, workers=1)
    with pytest.raises(InputError, match="Give fewer values"):
        fitted.predict(wave(120), refit=True, workers=1)
    with pytest.raises(RunError, match=r"refit failed.*exit code 3.*0 workers"):
        fitted.predict(wave(130), refit=True, workers=1)
    with pytest.warns(UserWarning, match="workers has no effect"):
        fitted.predict(workers=2)
    with pytest.raises(InputError, match="whole number"):
        fitted.predict(refit=True, workers=-1)


def test_an_ordinary_update_prints_nothing_though_it_comes_in_another_form():
    shops(times=DAYS[:100]).to_csv("shops.csv", index=False)
    fitted = fit({"path": "shops.csv", "id": "shop"}, model="naive")
    newer = shops(times=DAYS[100:110])
    newer.to_csv("newer.csv", sep=";", decimal=",", index=False)
    table, said = predict(fitted, "newer.csv", decimal=",")
    assert table["ds"].min() == "2023-04-21"
    assert said == ""
    assert "Missing values" in predict(fitted, newer.drop(index=4))[1]
