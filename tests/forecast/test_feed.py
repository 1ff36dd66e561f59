"""An update refuses a bad feed, names the series that it lacks, and otherwise says nothing."""

from pathlib import Path
from warnings import catch_warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from helpers import cli
from tsforecast import InputError, load_model, retune
from weekly_sales import SALES, START, sales, tuned, update, week

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_week_in_the_wrong_unit_is_saved_only_if_it_is_accepted(capsys):
    tuned()
    update(week(0))
    saved = Path("latest/model.json").read_bytes()
    # Also as a correction of the saved week, and beyond the horizon that was issued.
    for rows in (week(1, 12), week(1, 0), week(0, 1 / 12), week(4, 12)):
        with pytest.raises(InputError, match="Nothing was saved"), catch_warnings(action="ignore"):
            update(rows)
    week(1, 12).to_csv("new.csv", index=False)
    command = ("predict", "run", "--data", "new.csv", "--save", "latest")
    status, table, error = cli(capsys, *command)
    assert (status, table) == (2, "") and "--accept" in error
    assert Path("latest/model.json").read_bytes() == saved
    assert cli(capsys, *command, "--accept")[0] == 0
    assert load_model("latest").predict()["ds"][0] == "2023-08-04"


@pytest.mark.parametrize("hierarchy", [None, "shop"])
def test_a_large_file_is_judged_by_a_sample_of_the_series_with_new_values(hierarchy, monkeypatch):
    monkeypatch.setattr("tsforecast.forecast.feed._MOST_CHECKED", 2)
    table = sales([f"shop {number}" for number in range(12)]).query("index > 120")
    tuned(table, model="seasonal_naive", holdout=0, hierarchy=hierarchy)
    update(week(0, table=table))
    with pytest.raises(InputError, match=r"in 'shop \d+', 'shop \d+': those that were checked"):
        update(week(1, 12, table))
    for shop in ("shop 3", "shop 8", "shop 11"):  # more than a sample of all series could hold
        with pytest.raises(InputError, match=f"in '{shop}': "), catch_warnings(action="ignore"):
            update(week(0, 12, table).query("shop == @shop"))


def test_a_drop_of_40_percent_is_saved_with_a_warning_and_one_wild_series_without():
    tuned()
    rows = week(0)
    update(rows.assign(units=rows["units"].mask(rows["shop"] == "west", 5000)))
    with pytest.warns(UserWarning, match="far outside the model's intervals, in 'north', 'south'"):
        update(week(1, 0.6).query("shop != 'west'"), series=["north", "south"])


def test_a_promotion_that_was_not_planned_is_explained_by_its_covariate():
    is_promoted = np.isin(SALES.index // 7, [3, 8, 12, 17, 20, 23, 26]) & (SALES.index < START)
    table = SALES.assign(promo=is_promoted * 1, units=SALES["units"] * (1 + 2 * is_promoted))
    table = table.assign(units=table["units"].where(table.index < START))
    data = {"frame": table[table.index < START + 21], "exogenous": {"known": "promo"}}
    tuned(table, data, model="direct")
    with pytest.raises(InputError, match="Nothing was saved"):
        update(week(0, 3).assign(promo=0))
    update(week(0, 3).assign(promo=1))


def test_intermittent_demand_passes_quietly_unless_its_unit_is_wrong():
    table = sales(list("abcdef"))
    rates = table["shop"].map(dict(zip("abcdef", [0.03, 0.1, 0.3, 0.3, 1, 9], strict=True)))
    table["units"] = np.random.default_rng(0).poisson(rates)
    table = table[table["units"] > 0].sample(frac=1, random_state=0)
    tuned(table, {"absent": "zero"})
    for number in range(4):
        assert update(week(number, table=table))["unique_id"].nunique() == 6
    with pytest.raises(InputError, match="Nothing was saved"):
        update(week(4, 12, table))


@pytest.mark.parametrize("how", ["missing", "blank"])
def test_a_series_without_values_is_named_and_forecast_for_the_same_dates(how):
    tuned()
    rows = week(0)
    rows = rows.assign(units=rows["units"].mask(rows["shop"] == "south"))
    rows = rows.dropna() if how == "missing" else rows
    for _ in range(2):  # the job may be run again
        with pytest.warns(UserWarning) as caught:
            table = update(rows)
        assert any("values of 'south' are missing or blank" in str(w.message) for w in caught)
        totals = table.groupby("ds")["forecast"].sum()
        actual = pd.concat([week(1), week(2)]).groupby("day")["units"].sum()
        assert totals.index.tolist() == actual.index.astype(str).tolist()
        assert totals.sum() == pytest.approx(actual.sum(), rel=0.05)
    update(week(1))  # the gap is no news now
    late = update(week(0).query("shop == 'south'")).sort_values(["unique_id", "ds"])
    whole = load_model("run").predict(SALES[SALES.index < START + 14])
    assert_frame_equal(late.reset_index(drop=True), whole)


def test_a_series_that_stays_away_has_ended():
    tuned(horizon=1)
    rest = SALES.query("shop != 'south'")
    for number, said in enumerate(["missing or blank", "has ended"]):
        with pytest.warns(UserWarning) as caught:
            update(week(number, table=rest))
        assert any(said in str(warning.message) for warning in caught)
    assert set(update(week(2, table=rest))["unique_id"]) == {"north", "west"}


def test_a_new_series_and_a_closure_are_named_once():
    table = sales(["north", "south", "west", "east"])
    tuned(table.query("shop != 'east'"), cleaning=True)
    table["units"] = table["units"].mask((table["shop"] == "west") & (table.index >= START), 0)
    with pytest.warns(UserWarning) as caught:
        update(table[table.index < START + 14].query("index >= 200 or shop == 'east'"))
    said = " ".join(str(warning.message) for warning in caught)
    assert "never saw: 'east'" in said and "'west' 2023-07-21" in said
    update(week(2, table=table))


def test_one_spike_in_a_large_panel_is_no_news():
    table = sales([f"shop {number}" for number in range(50)]).query("index > 150")
    tuned(table, model="seasonal_naive", holdout=0)
    rows = week(0, table=table)
    rows.iloc[3, 2] *= 5
    update(rows)
    rows = week(1, table=table)
    rows.iloc[[10, 17, 24], 2] *= 5
    with pytest.warns(UserWarning, match="spikes"):
        update(rows)


@pytest.mark.parametrize("hierarchy", [None, "shop"])
def test_a_series_whose_future_rows_run_out_does_not_stop_the_update(hierarchy):
    def until(end):
        table = SALES[SALES.index < end + 14]
        return table.assign(units=table["units"].where(table.index < end), promo=table.index % 2)

    tuned(data={"frame": until(START), "exogenous": {"known": "promo"}}, hierarchy=hierarchy)
    rows = until(START + 7)
    with pytest.raises(InputError, match="'promo' has no value"):
        update(rows[rows.index < START + 14])
    with pytest.warns(UserWarning, match="no future for 'west'"):
        table = update(rows[(rows.index < START + 14) | (rows["shop"] != "west")])
    assert table.groupby("ds").size().tolist() == [3] * 14
    assert_frame_equal(load_model("latest").predict(), table)
    with catch_warnings(action="ignore"):
        assert retune("latest", workers=0, report=False).score


@pytest.mark.parametrize("change", ["starts", "stops"])
def test_a_part_that_starts_or_stops_does_not_move_the_others(change):
    table = sales(["north", "south", "west", "east"])
    is_east = table["shop"] == "east"
    is_absent = table.index < START + 14 if change == "starts" else table.index >= START
    table = table[~(is_east & is_absent)]
    tuned(table, hierarchy="shop", model="structural", reconciliation="ols")
    with catch_warnings(action="ignore"):
        found = load_model("run").predict(table[table.index < START + 21])
    actual = pd.concat([week(3, table=table), week(4, table=table)]).groupby("shop")["units"].sum()
    others = ["north", "south", "west"]
    totals = found.groupby("unique_id")["forecast"].sum()
    assert totals[others].tolist() == pytest.approx(actual[others].tolist(), rel=0.04)


def test_a_promotion_in_all_parts_at_once_is_no_news_for_their_total():
    table = SALES.assign(promo=(np.arange(len(SALES)) % 3 == 0) * 1)
    table = table.assign(promo=table["promo"].mask(table.index == START + 15, 1))

    def until(end):
        return table.assign(units=table["units"].where(table.index < end))[table.index < end + 14]

    tuned(data={"frame": until(START), "exogenous": {"known": "promo"}}, hierarchy="shop")
    update(until(START + 7))


def test_a_product_whose_sales_have_stopped_needs_no_plan_and_no_future_rows():
    def until(end):
        is_west = SALES["shop"] == "west"
        units = SALES["units"].mask(is_west & (SALES.index > START - 40), 0)
        table = SALES.assign(units=units.where(SALES.index < end), promo=SALES.index % 2)
        table = table.assign(plan=units.where(units > 0))
        return table[table.index < end + 14 * ~is_west]

    data = {"frame": until(START), "exogenous": {"known": "promo"}}
    partners = [{"name": "column", "column": "plan"}]
    with catch_warnings(action="ignore"):
        tuned(data=data, cleaning=True, ensemble={"partners": partners})
    table = update(until(START + 7))
    assert not table.query("unique_id == 'west'")["forecast"].any()
