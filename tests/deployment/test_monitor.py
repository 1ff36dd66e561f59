"""`monitor` scores the forecasts that updates issued, and says when the model has gone bad."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import cli
from tsforecast import load_model, monitor
from weekly_sales import SALES, START, sales, tuned, update, week

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def scores(table):
    errors = table["forecast"] - table["units"]
    return {
        "values": len(table),
        "wape": errors.abs().sum() / table["units"].sum(),
        "bias": errors.sum() / table["units"].sum(),
        "coverage_80": 100 * table["units"].between(table["lo_80"], table["hi_80"]).mean(),
    }


def assert_scores(found, table):
    expected = scores(table)
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_scores_are_those_of_the_issued_forecasts_through_refits_repeats_and_corrections():
    result = tuned()
    corrected = week(0, 1.05)
    issued = [result.forecast, update(week(0)), update(week(1), refit=True)]
    issued.append(update(week(1)))  # run twice
    issued.append(update(pd.concat([corrected, week(2), week(3)])))  # a week was skipped
    found = monitor("latest")

    actual = pd.concat([corrected, week(1), week(2), week(3)])
    actual = actual.assign(unique_id=actual["shop"], ds=actual["day"].astype(str))
    every = pd.concat(each.assign(lead=np.tile(range(1, 15), 3)) for each in issued).merge(actual)
    every = every.drop_duplicates(["unique_id", "ds", "lead"], keep="last")
    last = every.sort_values("lead").drop_duplicates(["unique_id", "ds"])
    assert_scores(found.total, last)
    assert found.updates["ds"].tolist() == ["2023-07-27", "2023-08-03", "2023-08-17"]
    assert_scores(found.updates.iloc[2], last[last["ds"] > "2023-08-03"])
    assert_scores(found.series.set_index("unique_id").loc["west"], last[last["shop"] == "west"])
    assert_scores(found.leads.set_index("lead").loc[9], every[every["lead"] == 9])

    holdout = pd.read_csv("run/holdout.csv").query("step == 9").rename(columns={"actual": "units"})
    assert found.leads["holdout_wape"][8] == pytest.approx(scores(holdout)["wape"], rel=1e-5)
    naive = corrected["units"].to_numpy() - week(-1)["units"].to_numpy()
    expected = np.abs(naive).sum() / corrected["units"].sum()
    assert found.updates["seasonal_naive_wape"][0] == pytest.approx(expected, rel=1e-5)


def test_the_command_exits_with_3_after_a_drop_and_shows_ids_as_text(capsys):
    table = sales(["<b>north</b>", "south"])
    tuned(table)
    assert cli(capsys, "monitor", "run")[0] == 0
    update(week(0, table=table))
    status, printed, _ = cli(capsys, "monitor", "latest", "--json")
    assert (status, json.loads(printed)["status"]) == (0, "ok")
    update(week(1, 0.6, table))
    status, printed, _ = cli(capsys, "monitor", "latest", "--json")
    assert status == 3 and "too high" in json.loads(printed)["alarm"]
    status, printed, _ = cli(capsys, "monitor", "latest")
    assert status == 3 and "has gone bad" in printed and "holdout" in printed
    page = Path("latest/monitor.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;north" in page and "<b>north" not in page and "has gone bad" in page


@pytest.mark.parametrize("kind", ["weekly", "shared shocks", "intermittent"])
def test_no_false_alarm_in_eight_weeks_and_a_shift_found_within_three(kind):
    """benchmarks/alarms.py has the full simulation."""
    rng = np.random.default_rng(1)
    step = 1 if kind == "weekly" else 7
    table = sales(list("abcdefghijkl")[: {"weekly": 1, "shared shocks": 4}.get(kind)])
    shift = np.where(table.index >= START + 8 * step, 0.7, 1)
    if kind == "weekly":
        days = pd.date_range("2017-01-02", periods=len(table), freq="7D")
        table = table.assign(day=days, units=shift * rng.normal(100, 5, len(table)))
    elif kind == "intermittent":
        table["units"] = rng.poisson(1.3 * shift)
    else:
        table["units"] *= shift * rng.lognormal(0, 0.04, 60)[(table.index + 3) // 7]
    tuned(table, horizon=step, metric="rmsse")
    for start in range(START, START + 11 * step, step):
        update(table[(table.index >= start) & (table.index < start + step)])
    alarms = monitor("latest").updates["alarm"].notna()
    assert not alarms[:8].any() and alarms[8:].any()


def test_errors_that_cancel_raise_the_alarm_and_the_intervals_follow_them():
    tuned(SALES[SALES["shop"] != "west"])
    rng = np.random.default_rng(0)
    noisy = SALES[SALES["shop"] != "west"].copy()
    noisy["units"] *= np.where(noisy.index >= START, rng.normal(1, 0.2, len(noisy)), 1)
    for number in range(5):
        followed = update(week(number, table=noisy))
    assert any(
        "times what the intervals" in str(each) for each in monitor("latest").updates["alarm"]
    )
    plain = load_model("run").predict(noisy[noisy.index < START + 35])
    assert followed["forecast"].tolist() == pytest.approx(plain["forecast"].tolist())
    assert (followed["hi_80"] - followed["lo_80"] > 1.1 * (plain["hi_80"] - plain["lo_80"])).all()
    pd.testing.assert_frame_equal(load_model("latest").predict(), followed)


def test_a_large_record_stops_growing(monkeypatch):
    monkeypatch.setattr("tsforecast.forecast.track_record._MOST_FORECASTS", 50)
    monkeypatch.setattr("tsforecast.forecast.track_record._RECENT_UPDATES", 2)
    tuned()
    for number in range(5):
        update(week(number))
    found = monitor("latest")
    assert found.updates["ds"].tolist() == ["2023-08-17", "2023-08-24"]
    assert found.leads["lead"].max() == 7


def test_a_model_of_format_1_starts_a_record(root):
    shutil.copytree(root / "tests/release/format_1", "run")
    assert monitor("run").total == {}
    rows = pd.read_parquet("run/data.parquet").tail(1)
    (time,) = rows.select_dtypes("datetime")
    update(rows.assign(**{time: pd.Timestamp(load_model("run").predict()["ds"].iloc[-1])}))
    assert monitor("latest", tracking=False).total["values"] == 1


def test_a_forecast_without_intervals_is_no_miss():
    table = sales(["north", "south", "west", "east"])
    tuned(table.query("shop != 'east'"))
    update(week(0, table=table).query(f"shop != 'east' or index == {START + 6}"))
    update(week(1, table=table))
    east = monitor("latest").series.set_index("unique_id").loc["east"]
    assert east["values"] == 7 and np.isnan(east["coverage_80"])


def test_a_part_of_a_hierarchy_whose_data_ends_is_not_scored_against_zeros():
    tuned(hierarchy="shop")
    update(SALES[SALES.index < START + 21].query("shop != 'west'"))
    health = monitor("latest")
    assert health.alarm is None and set(health.series["unique_id"]) == {"north", "south"}
