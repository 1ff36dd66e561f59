"""The company's own forecast, as a baseline and as a member of the ensemble."""

import numpy as np
import pandas as pd
import pytest

from helpers import cli
from tsforecast import InputError, Study, auto, load_model

PLAN = {"name": "column", "column": "plan"}
WEEKS = pd.date_range("2022-01-03", periods=104, freq="7D")
NOW = WEEKS[99]


def sales(blanks=True):
    """Only the plan knows of the promotions. Shop c never has one, and a's starts late."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"shop": np.repeat(list("abc"), 104), "week": np.tile(WEEKS, 3)})
    table["plan"] = 100 + 60 * (rng.random(len(table)) < 0.3) + rng.random(len(table))
    table["units"] = (table["plan"] + rng.normal(0, 2, len(table))).where(table["week"] <= NOW)
    if blanks:
        is_early = (table["shop"] == "a") & (table["week"] < WEEKS[90])
        is_skipped = table["week"].isin(WEEKS[[95, 101]])
        table.loc[is_early | is_skipped | (table["shop"] == "c"), "plan"] = np.nan
    return table


def run(table, data=(), **keys):
    keys = {"model": "recent_mean", "horizon": 4, "holdout": 24, "metric": "mae", **keys}
    data = {"frame": table, "id": "shop", "season": 1, **dict(data)}
    return Study(data=data, tracking=False, **keys).run("run", workers=0, report=False)


def beside_plan(rows, table):
    return rows.merge(table.assign(ds=table["week"].astype(str)), on=["shop", "ds"])


def mae(rows, column):
    return (rows["actual"] - rows[column]).abs().groupby(rows["shop"]).mean().mean()


@pytest.mark.parametrize("quantiles", [[], [0.9]])
def test_a_plan_with_blanks_is_compared_on_the_values_that_it_has(quantiles):
    table = sales()
    result = run(table, baselines=[PLAN], quantiles=quantiles)
    rows = beside_plan(result.holdout, table).dropna(subset="plan")
    assert result.scores.loc["column", "mae"] == pytest.approx(mae(rows, "plan"))
    matched = result.scores.loc["winner where column is given", "mae"]
    assert matched == pytest.approx(mae(rows, "forecast"))
    assert result.info["verdicts"]["column"]["gain"] == pytest.approx(
        1 - matched / mae(rows, "plan")
    )
    assert "worse than the best baseline, the column 'plan'" in result.info["accuracy"]
    again = Study.from_yaml("run/study.yaml").run("again", workers=0, report=False)
    pd.testing.assert_frame_equal(again.scores, result.scores)


def test_the_plan_is_no_series_and_no_covariate():
    model = {"name": "ar", "order": 2}
    without = run(sales().drop(columns="plan"), model=model).forecast
    pd.testing.assert_frame_equal(run(sales(), {"plan": "plan"}, model=model).forecast, without)


def test_the_models_stand_in_where_a_member_is_blank():
    table = sales()
    result = run(table, ensemble={"partners": [PLAN], "method": "stacked"})
    share = result.info["ensemble"]["column"]
    assert 0.8 < share < 1
    assert any("to forecast for 'a', 'b'." in text for text in result.info["notes"])
    means = table[table["week"].between(WEEKS[76], NOW)].groupby("shop")["units"].mean()

    def expected(rows):
        mean = rows["shop"].map(means)
        return (share * rows["plan"] + (1 - share) * mean).fillna(mean).to_numpy()

    rows = beside_plan(result.forecast, table)
    assert rows["forecast"].to_numpy() == pytest.approx(expected(rows))
    assert result.explain()["level"].to_numpy() == pytest.approx(expected(rows))
    revised = table["week"].isin(WEEKS[100:102])
    table.loc[revised, "plan"] = 130.0
    with pytest.warns(
        UserWarning, match="the plan 'plan' is blank at some times to forecast for 'c'"
    ):
        load_model("run").predict(table[revised].drop(columns="units"), save="latest")
        rows = beside_plan(load_model("latest").predict(), table)
    assert rows["forecast"].to_numpy() == pytest.approx(expected(rows))
    with pytest.raises(InputError, match="has no future"):
        load_model("run").predict(table[table["week"] > NOW].assign(units=100))


def test_a_member_needs_a_future_and_a_baseline_does_not():
    past = sales().dropna(subset="units")
    with pytest.raises(InputError, match="has no future"):
        run(past, ensemble={"partners": [PLAN]})
    model = run(past, baselines=[PLAN]).model
    newer = pd.DataFrame({"shop": list("abc"), "week": WEEKS[100], "units": 99.0})
    assert len(model.predict(newer)) == 12


def test_the_plan_of_a_total_is_the_sum_and_is_blank_if_a_part_is():
    table = sales(blanks=False)
    table.loc[95, "plan"] = np.nan
    run(table, baselines=[PLAN], hierarchy=["shop"])
    rows = pd.read_csv("run/baseline_forecasts.csv")
    rows = rows.query("model == 'column' and unique_id == 'Total'")
    sums = table.groupby(table["week"].astype(str))["plan"].sum(min_count=3)
    assert rows["forecast"].to_numpy() == pytest.approx(sums[rows["ds"]].to_numpy())
    assert set(rows["ds"]) == set(sums.iloc[76:100].dropna().index)


def test_a_daily_plan_is_summed_like_the_values():
    days = pd.date_range("2022-01-03", periods=7 * 60)
    units = np.random.default_rng(0).uniform(10, 20, len(days))
    table = pd.DataFrame({"shop": "a", "day": days, "units": units, "plan": units + 1})
    result = run(table, {"every": "week", "duplicates": "sum", "plan": "plan"}, holdout=8)
    assert result.scores.loc["column", "mae"] == pytest.approx(7)


def test_auto_and_the_command_take_a_plan(capsys):
    table = sales(blanks=False).query("shop == 'a'")[["week", "plan", "units"]]
    overrides = {"model": "recent_mean", "baselines": [PLAN], "tracking": False}
    result = auto(table, 4, overrides=overrides).run("run", workers=0, report=False)
    assert "the column 'plan'" in result.info["verdicts"]["column"]["sentence"]
    table.to_csv("sales.csv", index=False)
    options = ["--set", "model=recent_mean", "--set", "tracking=false", "--workers", 0]
    code, out, _ = cli(capsys, "auto", "sales.csv", "--horizon", 4, "--plan", "plan", *options)
    assert code == 0 and result.info["accuracy"] in out
    options += ["--include", "{name: column, column: plan}", "--out", "included"]
    code, out, _ = cli(capsys, "auto", "sales.csv", "--horizon", 4, *options)
    assert code == 0 and "column (50%)" in out and "the column 'plan'" in out


def test_a_plan_that_is_far_beyond_the_history_is_cut_back_and_leaves_no_blank():
    table = pd.DataFrame(
        {
            "day": pd.date_range("2024", periods=84),
            "units": np.resize([40.0, 50, 60], 84),
            "plan": 50.0,
        }
    )
    table.loc[77:, "units"] = np.nan
    table.loc[77:, "plan"] = [300, 300, 300, 50, 50, 50, 50]
    study = Study(data={"frame": table}, model="column", horizon=7, cleaning=True, tracking=False)
    forecast = study.run("run", workers=0, report=False).forecast["forecast"]
    assert forecast[:3].between(60, 299).all() and forecast[3:].tolist() == [50] * 4
