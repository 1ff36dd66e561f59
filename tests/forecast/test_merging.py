"""Any sequence of updates, overlaps, corrections and kills gives what one whole file gives."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from helpers import posix_only, run
from tsforecast import InputError, load_model

pytestmark = pytest.mark.filterwarnings("ignore")

# The trend and the spread depend on every value, so any that is lost changes the forecast.
MODEL = {"name": "lssvm", "lags": 3, "gamma": 10, "kernel": "rbf"}
MODEL["transforms"] = ["detrend", "standardize"]
QUICK = {"model": MODEL, "holdout": 0, "validation": {"origins": 2}, "horizon": 2}
KILLED = 9


def sales(times, seed=0):
    rng = np.random.default_rng(seed)
    parts = [
        pd.DataFrame({"shop": shop, "at": times, "units": rng.integers(20, 90, len(times)) * 1.0})
        for shop in ("north", "south")
    ]
    return pd.concat(parts, ignore_index=True)


def with_covariates(table):
    rng = np.random.default_rng(1)
    campaign = rng.choice(["tv", "radio", "no"], len(table))
    return table.assign(price=rng.uniform(2, 4, len(table)).round(2), campaign=campaign)


DAYS = pd.date_range("2023-01-02", periods=200)
STAMPS = DAYS[0] + pd.to_timedelta(np.random.default_rng(0).choice(200 * 1440, 1500, False), "min")
TOTALS = {"duplicates": "sum", "absent": "zero"}
KINDS = {
    "days": (sales(DAYS), {}),
    "months": (sales(pd.date_range("2001-01-31", periods=200, freq="ME")), {}),
    "hours": (sales(pd.date_range("2023-10-23", periods=200, freq="h", tz="Europe/Paris")), {}),
    "counted": (sales(np.arange(1, 201)), {"time": "at"}),
    "days with sales": (sales(DAYS).sample(frac=0.7, random_state=0), {"absent": "zero"}),
    "covariates": (with_covariates(sales(DAYS)), {"exogenous": {"past": ["price", "campaign"]}}),
    "orders by day": (sales(STAMPS), {"every": "day", **TOTALS}),
    "days by week": (
        with_covariates(sales(DAYS)),
        {"every": "week", "duplicates": "sum", "exogenous": {"past": ["price", "campaign"]}},
    ),
}


def fit(table, out="run", **options):
    run(out, data={"frame": table, "id": "shop", "value": "units", **options}, **QUICK)
    return load_model(out)


def later_wins(files):
    """The plain twin of a sequence of updates: the last cell that is not blank counts."""
    return pd.concat(files).groupby(["shop", "at"], as_index=False).last()


def killed_at(step, call):
    """Whether a process was killed in the call, just before its `step`-th change of a file."""
    child = os.fork()
    if not child:
        steps = iter(range(step, -1, -1))

        def kill(event, arguments):
            is_change = event in ("os.rename", "os.remove") or (
                event == "open" and "w" in str(arguments[1])
            )
            if is_change and not next(steps):
                os._exit(KILLED)

        sys.addaudithook(kill)
        try:
            call()
        except BaseException:
            os._exit(1)
        os._exit(0)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, KILLED)
    return code == KILLED


def random_files(table, rng, blank):
    """The study's data, then updates that overlap, skip, come late, correct, or lack a series."""
    share = table["at"].rank(method="dense", pct=True)
    yield table[share <= 0.6]
    end = 0.6
    for _ in range(6):
        start = end + rng.choice([0, 0, -0.03, 0.02])
        end = max(start, end) + rng.uniform(0.01, 0.04)
        rows = table[(share > start) & (share <= end)]
        old = table[share <= start].sample(rng.choice([0, 1, 4]), random_state=rng)
        corrections = old.assign(units=rng.choice([5.0, 150.0, blank], len(old)))
        kind = rng.choice(["both", "both", "one shop", "only corrections"])
        if kind == "only corrections" and corrections["units"].notna().any():
            rows = rows[:0]
        elif kind == "one shop":
            rows = rows[rows["shop"] == "north"]
        yield pd.concat([rows, corrections]).sample(frac=1, random_state=rng)
    yield table[(share > end) & (share <= end + 0.1)]  # so that both shops end together


@posix_only
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_updates_give_what_one_whole_file_gives(kind, seed):
    table, options = KINDS[kind]
    rng = np.random.default_rng(seed)
    # A blank erases no saved zero, but one whole file would show it as a gap.
    blank = 0.0 if kind == "days with sales" else np.nan
    first, *updates = random_files(table, rng, blank)
    model = fit(first, **options)
    for index, rows in enumerate(updates):
        source = rng.choice(["run", "latest"]) if index else "run"

        def update(source=source, rows=rows):
            load_model(source).predict(rows, save="latest")

        if rng.random() < 0.6 or killed_at(rng.integers(6), update):
            update()
    whole = later_wins([first, *updates])
    expected = model.predict(whole, refit=True, replace=True)
    found = load_model("latest").predict(refit=True)
    found = found.sort_values("shop", kind="stable", ignore_index=True)
    # The updates' intervals have followed their track record, all by one factor.
    bounds = ["lo_80", "hi_80", "lo_95", "hi_95"]
    assert_frame_equal(found.drop(columns=bounds), expected.drop(columns=bounds))
    ours, theirs = (each[bounds].sub(each["forecast"], axis=0) for each in (found, expected))
    assert np.ptp((ours / theirs).to_numpy()) < 1e-6


@posix_only
def test_a_kill_at_any_step_leaves_the_old_model_or_the_new():
    table = sales(DAYS)
    model = fit(table[table["at"] < DAYS[100]])
    ends = [model.predict(table[table["at"] < DAYS[101]], save="latest")["ds"][0]]
    # Each step is tried twice in a row, so that a save also meets what a killed one left behind.
    for day, step in enumerate(np.arange(40) // 2, start=101):
        rows = table[table["at"].between(DAYS[100], DAYS[day])]
        was_killed = killed_at(step, lambda rows=rows: model.predict(rows, save="latest"))
        new_end = f"{DAYS[day + 1]:%F}"
        end = load_model("latest").predict()["ds"][0]
        assert end == new_end or (was_killed and end == ends[-1])
        ends.append(end)
        if not was_killed:
            break
    assert step >= 4 and not was_killed
    assert sorted(os.listdir("latest")) == [".lock", "arrays.npz", "model.json"]


@pytest.mark.parametrize("options", [{}, {"absent": "zero"}])
def test_a_correction_changes_one_value(options):
    table = sales(DAYS[:107])
    model = fit(table[table["at"] < DAYS[100]], **options)
    table.loc[40, "units"] = 500
    rows = table[(table["at"] >= DAYS[100]) | (table.index == 40)]
    with pytest.warns(UserWarning, match="change saved values at 2023-02-11 in 'north'"):
        found = model.predict(rows, refit=True)
    expected = fit(table, "whole", **options).predict()
    assert found["forecast"].tolist() == expected["forecast"].tolist()
    assert model.predict(table[40:41])["ds"][0] == f"{DAYS[100]:%F}"


def test_an_absent_month_is_a_gap():
    months = pd.period_range("2015-01", periods=63, freq="M").astype(str)
    table = sales(months).query("at != '2020-01'")
    model = fit(table[table["at"] < "2020"])
    for rows in (table[table["at"] == "2020-02"], table[table["at"] == "2020-03"]):
        found = model.predict(rows, refit=True, save="latest")
    assert found["forecast"].tolist() == fit(table, "whole").predict()["forecast"].tolist()


@pytest.mark.parametrize("typo", ["2205-02", "2052-02", "2026-02"])
def test_a_mistyped_year_is_not_saved(typo):
    table = sales(pd.period_range(end="2025-02", periods=62, freq="M").astype(str))
    model = fit(table[table["at"] < "2025"])
    rows = table[table["at"] >= "2025"]
    with pytest.raises(InputError, match=f"{typo} of 'north'.*mistyped"):
        model.predict(rows.replace("2025-02", typo), save="latest")
    assert not Path("latest").exists()
    assert model.predict(rows, save="latest")["ds"][0] == "2025-03"


@pytest.mark.parametrize("shops", [["north"], ["north", "south"]])
@pytest.mark.parametrize("save", [None, "latest"])
def test_another_quantity_does_not_join_the_saved_one(shops, save):
    table = sales(DAYS[:107]).query("shop in @shops").rename(columns={"shop": "unique_id"})
    table = table if len(shops) > 1 else table.drop(columns="unique_id")
    run(data=table[table["at"] < DAYS[100]], **QUICK)
    week = table[table["at"] >= DAYS[100]]
    renamed = week.rename(columns={"units": "revenue"})
    with pytest.raises(InputError, match=r"no column 'units'.*If 'revenue' is the same"):
        load_model("run").predict(renamed, save=save)
    named = load_model("run").predict(renamed, value="revenue", save=save)
    assert_frame_equal(named, load_model("run").predict(week))


def test_an_earlier_view_of_the_data_is_forecast_from_its_end_unless_it_is_saved():
    table = sales(DAYS[:100])
    model = fit(table)
    for start in (0, 50):
        rows = table[table["at"].between(DAYS[start], DAYS[79])]
        assert model.predict(rows)["ds"][0] == f"{DAYS[80]:%F}"
        assert_frame_equal(model.predict(rows, save=f"from {start}"), model.predict())


def test_start_drops_only_what_comes_before_it():
    table = sales(DAYS[:107])
    model = fit(table[table["at"] < DAYS[100]])
    model.predict(table[table["at"] >= DAYS[100]], start=DAYS[30].date(), save="latest")
    expected = fit(table[table["at"] >= DAYS[30]], "whole").predict()["forecast"]
    assert load_model("latest").predict(refit=True)["forecast"].tolist() == pytest.approx(expected)


def test_a_day_that_is_split_between_two_logs_is_asked_about():
    orders = sales(DAYS[:100].repeat(4))
    is_saved = (orders["at"] < DAYS[98]) | ((orders["at"] == DAYS[98]) & (orders.index % 4 < 2))
    model = fit(orders[is_saved], **TOTALS)
    with pytest.raises(InputError, match="may add to the saved rows or replace them"):
        model.predict(orders[~is_saved], save="latest")
    found = model.predict(orders[orders["at"] >= DAYS[98]], refit=True)["forecast"]
    assert found.tolist() == fit(orders, "whole", **TOTALS).predict()["forecast"].tolist()


def test_planned_covariates_stay_when_their_day_passes_without_a_sale():
    table = with_covariates(sales(DAYS[:110])).query("shop == 'north'")
    table.loc[101, "units"] = 0

    def until(day):
        return table.assign(units=table["units"][:day])[: day + 3]

    options = {"absent": "zero", "exogenous": {"known": ["price", "campaign"]}}
    model = fit(until(100), **options)
    found = model.predict(until(107)[100:].drop(index=101), refit=True)["forecast"]
    assert found.tolist() == fit(until(107), "whole", **options).predict()["forecast"].tolist()
