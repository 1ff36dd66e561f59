"""Products before their launch."""

import numpy as np
import pandas as pd
import pytest

from tsforecast import Study, load_model

WEEKS = pd.date_range("2022-01-03", periods=86, freq="7D")
FUTURE = WEEKS[80:]
SIZES = {"tea": 20, "jam": 200, "oil": 2000}


def catalogue(seed=0, old=12, late=12, new=3, scatter=0.3):
    """Weekly sales, and apart from them what the new products will sell. A launch ramps up."""
    rng = np.random.default_rng(seed)
    starts = [0] * old + rng.integers(15, 72, late).tolist() + [80] * new
    tables = []
    for number, start in enumerate(starts):
        kind = list(SIZES)[number % 3]
        ages = np.arange(len(WEEKS) - start)
        ramp = np.minimum((ages + 1) / 6, 1) if start and late else 1
        size = SIZES[kind] * rng.lognormal(0, scatter)
        units = size * ramp * rng.lognormal(0, 0.1, len(ages))
        columns = {"kind": kind, "item": f"p{number}", "week": WEEKS[start:], "units": units}
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables, ignore_index=True)
    is_future = table["week"].isin(FUTURE)
    is_new = is_future & ~table["item"].isin(table["item"][~is_future])
    return table.assign(units=table["units"].mask(is_future))[is_new | ~is_future], table[is_new]


def run(table, data=None, **keys):
    data = {"frame": table, "season": 1, **(data or {"id": ["kind", "item"]})}
    model = {"name": "recent_mean", "window": 4}
    study = Study(data=data, model=model, horizon=6, holdout=6, tracking=False, **keys)
    return study.run("run", workers=0, report=False, overwrite=True)


@pytest.mark.parametrize(
    "data", [None, {"id": "item", "exogenous": {"static": "kind"}}], ids=["keys", "static"]
)
def test_a_launch_ramps_up_to_its_likes_and_changes_no_other_forecast(data):
    table, truth = catalogue(scatter=0.02)
    result = run(table, data)
    rows = result.forecast[-len(truth) :]
    expected = truth["kind"].map(SIZES) * np.tile(np.arange(1, 7) / 6, 3)
    assert rows["item"].tolist() == truth["item"].tolist()
    assert rows["ds"].tolist() == truth["week"].astype(str).tolist()
    assert rows["forecast"].to_numpy() == pytest.approx(expected, rel=0.12)
    assert any("12 earlier launches" in text for text in result.info["notes"])
    pd.testing.assert_frame_equal(load_model("run").predict(), result.forecast)

    without = run(table.dropna(), data)
    pd.testing.assert_frame_equal(without.forecast, result.forecast[: -len(truth)])
    with pytest.warns(UserWarning, match="no values yet"):
        later = without.model.predict(table[table["units"].isna()])
    pd.testing.assert_frame_equal(later, result.forecast)


@pytest.mark.parametrize("late", [9, 0], ids=["real launches", "held-out series"])
@pytest.mark.filterwarnings("ignore")
def test_the_intervals_hold_their_share_of_what_launches_sell(late):
    model = run(catalogue(late=late, new=0)[0]).model
    held = []
    for seed in range(1, 9):
        table, truth = catalogue(seed, late=late, new=12)
        rows = model.predict(table, replace=True)[-len(truth) :]
        units = truth["units"].to_numpy()
        held.append(
            [(rows[f"lo_{x}"].le(units) & rows[f"hi_{x}"].ge(units)).mean() for x in (80, 95)]
        )
    assert np.mean(held, axis=0) == pytest.approx([0.8, 0.95], abs=0.08)


def test_launches_count_in_the_totals_from_their_first_row():
    table, _ = catalogue(new=2)
    table.loc[table["item"] == "p24", "kind"] = "soap"
    table = table[(table["item"] != "p25") | (table["week"] >= FUTURE[2])]
    result = run(table, hierarchy=["kind"])
    late = result.forecast.query("item == 'p25'")
    assert (late["hi_95"] > 0).tolist() == [False] * 2 + [True] * 4
    sums = result.forecast.groupby(["kind", "ds"])["forecast"].sum()
    totals = result.totals.set_index(["kind", "ds"])["forecast"]
    assert totals[sums.index].to_numpy() == pytest.approx(sums.to_numpy())
    overall = result.totals.query("unique_id == 'Total'")["forecast"]
    assert overall.to_numpy() == pytest.approx(sums.groupby("ds").sum().to_numpy())
    pd.testing.assert_frame_equal(load_model("run").totals, result.totals)
    for explained in (result.explain("Total"), result.model.explain(series="Total")):
        parts = explained.select_dtypes("number").sum(axis=1)
        assert parts.tolist() == pytest.approx(overall.tolist()) and explained["launches"].all()
    paths = result.samples(20, totals=True)
    of_parts = paths.dropna(subset="item").groupby(["sample", "ds"])["value"].sum()
    assert paths.query("unique_id == 'Total'")["value"].tolist() == pytest.approx(of_parts.tolist())
    summed = result.cumulative().query("item == 'p25'")
    assert summed["forecast"].tolist() == pytest.approx(late["forecast"].cumsum().tolist())


def test_the_report_shows_a_launch(page):
    result = run(catalogue(old=9, late=0, new=1)[0], hierarchy=["kind"])
    assert "10 series and 4 totals" in repr(result)
    page.goto(result.report().as_uri() + "#series=tea/p9")
    assert page.locator("#name").text_content() == "tea/p9"
    shown = page.locator("#numbers td:nth-child(2)").all_text_contents()
    assert list(map(float, shown)) == pytest.approx(result.forecast["forecast"][-6:], rel=0.05)
    assert "NaN" not in page.locator("#plot").inner_html()


@pytest.mark.filterwarnings("ignore")
def test_a_launch_stays_through_updates_until_it_has_values():
    table, truth = catalogue(new=2)
    model = run(table).model
    week = table[table["week"] == WEEKS[79]].assign(week=FUTURE[0])
    model.predict(pd.concat([week, truth[:1]]), save="latest")
    forecast = load_model("latest").predict()
    assert (forecast.groupby("item")["ds"].agg(["size", "min"]) == [6, str(FUTURE[1].date())]).all(
        None
    )
    assert forecast["item"].nunique() == 26
