import json
import warnings

import numpy as np
import pandas as pd
import pytest

from helpers import cli, run
from troubles import SHAPES, changed, dated, sales
from tsforecast import InputError, auto, load_model

BOUNDS = ["lo_95", "lo_80", "forecast", "hi_80", "hi_95"]


def run_auto(data, horizon=6, **overrides):
    keys = {"tracking": False, "search.trials": 1, "ensemble.top": 1} | overrides
    result = auto(data, horizon, overrides=keys).run("run", workers=0)
    pd.testing.assert_frame_equal(load_model("run").predict(), result.forecast)
    assert (np.diff(result.forecast[BOUNDS], axis=1) >= 0).all()
    return result


def quick(data, model="theta", out="run", **keys):
    return run(out, data=data, model=model, report=True, **{"horizon": 6, "cleaning": True} | keys)


def kinds(result):
    return {finding["kind"]: finding["treated"] for finding in result.info["health"]}


def test_auto_forecasts_past_a_spike_and_an_unfinished_month_and_scores_the_given_values():
    values = changed(changed(sales(), 38, 10), -1, 0.2)
    result = run_auto(dated(values))
    np.testing.assert_allclose(result.forecast["forecast"], sales(54, noise=0)[48:], rtol=0.1)
    assert (result.forecast["lo_80"] < 300).all()
    assert (result.forecast["hi_95"] < 1500).all()
    assert result.holdout["actual"].iloc[-1] == values[-1]
    for text in (str(result), (result.folder / "report.html").read_text()):
        assert all(word in text for word in ("Data health", "2024-03", "2024-12", "--end"))


def test_auto_keeps_lumpy_demand_within_its_history():
    rng = np.random.default_rng(3)
    values = np.where(rng.random(48) < 0.17, rng.uniform(500, 1700, 48), rng.integers(1, 4, 48))
    forecast = run_auto(dated(values)).forecast["forecast"]
    assert forecast.max() < values.max()
    assert forecast.mean() < 600


def test_one_treatment_of_auto_can_be_switched_off():
    values = changed(changed(sales(), 30, 10), -1, 0.2)
    result = run_auto(dated(values), **{"cleaning.outliers": False})
    assert kinds(result).items() >= {"outliers": False, "last_value": True}.items()


def test_a_study_only_reports_by_default_and_naive_baselines_are_never_cleaned():
    data = dated(changed(sales(), 38, 10))
    plain = quick(data, "seasonal_naive", "plain", cleaning=False)
    assert plain.forecast["forecast"][2] == data["y"][38]
    assert "With cleaning.outliers: true" in str(plain)
    cleaned = quick(data, "seasonal_naive")
    assert cleaned.forecast["forecast"][2] < 1400
    assert cleaned.info["baselines"] == plain.info["baselines"]


@pytest.mark.parametrize(("frequency", "season", "length"), SHAPES[:4])
def test_a_series_that_stopped_is_forecast_at_zero(frequency, season, length):
    values = changed(sales(length, season), slice(-15, None), 0)
    result = quick(dated(values, frequency), horizon=3)
    assert kinds(result) == {"discontinued": True}
    assert not result.forecast["forecast"].any()
    assert result.forecast["hi_95"].max() < 1.1 * values.max()


def test_closed_days_and_nights_are_zero_with_their_intervals():
    hours = np.arange(264)
    is_open = (hours % 24 >= 8) & (hours % 24 < 20)
    data = dated(sales(240, 24, noise=0.1) * is_open[:240], "h")
    forecast = quick(data, "ar", horizon=24).forecast
    assert not forecast[BOUNDS][~is_open[240:]].to_numpy().any()
    assert (forecast["hi_95"][is_open[240:]] > 500).all()


def test_a_weekday_that_closed_some_months_ago_is_zero_but_a_closure_closes_none():
    values = changed(sales(140, 7), slice(61, None, 7), 0)
    forecast = quick(dated(values, "D"), "naive", horizon=7).forecast
    assert (forecast["hi_95"] == 0).tolist() == [False] * 5 + [True, False]
    reopened = changed(sales(140, 7), slice(70, 139), 0)
    assert quick(dated(reopened, "D"), "naive", "b", horizon=7).forecast["forecast"].all()


def test_a_running_total_does_not_fall_and_a_return_keeps_the_floor():
    meter = 5000.0 + np.random.default_rng(0).poisson(1, 100).cumsum()
    forecast = quick(dated(meter, "D"), "seasonal_naive").forecast[BOUNDS]
    assert forecast.min().min() == meter[-1]
    declining = changed(np.linspace(400, 16, 48), 40, -0.04)
    assert quick(dated(declining), "drift", "b", nonnegative=True).forecast[BOUNDS].min().min() == 0


def test_percent_signs_set_a_ceiling_that_bounds_changes():
    shares = [f"{share:.1f}%" for share in np.linspace(70, 99.5, 48)]
    dated(shares, units=np.linspace(70, 99.5, 48)).to_csv("shares.csv", index=False)
    data = {"path": "shares.csv", "value": ["y", "units"]}
    for out, bounds, y, units in (
        ("a", None, 100, 103),
        ("b", [0, None], 103, 103),
        ("c", [None, 101], 101, 101),
    ):
        forecast = quick(data, "drift", out, bounds=bounds).forecast
        highest = forecast.groupby("unique_id")["hi_95"].max()
        assert (int(highest["y"]), int(highest["units"])) == (y, units)


RISING = np.linspace(70, 99.5, 48)


def products(header, *ids):
    return pd.concat(dated(RISING, unique_id=id) for id in ids).rename(columns={"y": header})


def capped(forecast):
    highest = forecast.groupby("unique_id")["forecast"].max()
    return set(highest.index[highest <= 100])


def test_an_id_says_nothing_of_the_unit():
    ids = ["Milk 2%", "Percent Cola", "Running shoes", "Cumulative pack", "Share bag"]
    result = quick(products("units", *ids), "drift")
    assert kinds(result) == {} and capped(result.forecast) == set()
    assert capped(load_model("run").predict(products("units", "Juice %"))) == set()
    wide = products("units", *ids).pivot(index="unique_id", columns="date", values="units")
    assert kinds(quick(wide.rename(columns=lambda day: f"{day:%Y-%m}"), "drift", "rows")) == {}


def test_the_header_of_the_values_limits_every_series_and_new_ones():
    assert capped(quick(products("full (%)", "a", "b"), "drift").forecast) == {"a", "b"}
    assert capped(load_model("run").predict(products("full (%)", "new"))) == {"new"}
    both = products("full_pct", "a", "b 2%").assign(units=np.tile(RISING, 2))
    result = quick({"frame": both, "value": ["full_pct", "units"]}, "drift", "both")
    assert capped(result.forecast) == {"a/full_pct", "b 2%/full_pct"}


def test_a_header_that_names_a_product_sets_no_limit():
    headers = ["Milk 2%", "Yogurt 3.5 % fat", "100 percent juice", "Running shoes", "Water meter"]
    wide = dated(RISING, **dict.fromkeys([*headers, "humidity %"], RISING)).drop(columns="y")
    result = quick({"frame": wide, "layout": "columns"}, "drift")
    assert capped(result.forecast) == capped(load_model("run").predict(wide)) == {"humidity %"}
    assert list(kinds(result)) == ["percentage"]
    assert kinds(quick(wide[["date", "Milk 2%"]], "drift", "alone")) == {}


@pytest.mark.parametrize("ceiling", [1, 100])
def test_a_likely_share_that_passes_its_ceiling_is_named_but_not_limited(ceiling):
    data = dated(np.linspace(0.6, 0.99, 48) * ceiling)
    shares = data.rename(columns={"y": "occupancy"})
    result = quick(shares, "drift")
    assert kinds(result) == {"passes_ceiling": False}
    assert result.forecast["forecast"].max() > ceiling
    assert kinds(quick(shares, "drift", "b", bounds=[0, ceiling])) == {}
    assert kinds(quick(data, "drift", "c")) == {}


def test_bounds_hold_without_cleaning_and_values_outside_them_are_named():
    result = quick(dated(sales()), cleaning=False, bounds=[900, 1100])
    for values in (result.forecast[BOUNDS].to_numpy(), result.holdout["forecast"]):
        assert 900 <= values.min() < values.max() == 1100
    assert "outside_bounds" in kinds(result)
    with pytest.raises(InputError, match="lower bound must be below"):
        quick(dated(sales()), bounds=[100, 0])


@pytest.mark.parametrize("change", [{"cleaning": {"outliers": True}}, {"bounds": [0, None]}])
def test_other_rules_make_another_study(change):
    quick(dated(sales()), "naive", cleaning=False)
    with pytest.raises(InputError, match=f"different study: {next(iter(change))}"):
        quick(dated(sales()), "naive", **{"cleaning": False} | change)


@pytest.mark.parametrize("refit", [False, True])
def test_predict_cleans_newer_data_and_says_so(refit):
    quick(dated(sales(40)))
    with pytest.warns(UserWarning, match="2024-12.*--end"):
        forecast = load_model("run").predict(dated(changed(sales(), -1, 0.2)), refit=refit)
    assert forecast["forecast"].min() > 900
    assert forecast["lo_80"].max() < 300


def test_a_flat_forecast_of_a_trend_is_named():
    line = 10 + 2.0 * np.arange(100) + np.random.default_rng(0).normal(size=100)
    plain = {"name": "svr", "lags": 4, "C": 1, "kernel": "rbf", "transforms": ["standardize"]}
    assert kinds(quick(line, plain, cleaning=False)) == {"flat_forecast": False}
    assert kinds(quick(line, "drift", "drift", cleaning=False)) == {}


def test_inspect_stays_short_with_many_series(capsys):
    frames = [dated(changed(sales(seed=seed), 30, 10), unique_id=f"s{seed}") for seed in range(100)]
    pd.concat(frames).to_csv("many.csv", index=False)
    section = cli(capsys, "inspect", "many.csv")[1].partition("Data health\n")[2]
    assert section.count("\n") == 1
    assert all(part in section for part in ("'s0' 2023-07", "97 more", "cleaning.outliers"))
    (finding,) = json.loads(cli(capsys, "inspect", "many.csv", "--json")[1])["health"]
    assert [case["start"] for case in finding["cases"]] == ["2023-07-01"] * 100


def test_a_date_that_was_always_closed_is_found_after_a_leap_day():
    data = dated(sales(1450, 7), "D")  # up to 20 December 2024
    data.loc[data["date"].dt.strftime("%m-%d") == "12-25", "y"] = 0
    forecast = quick(data, "naive", horizon=7).forecast
    assert forecast["ds"][forecast["forecast"] == 0].tolist() == ["2024-12-25"]


def test_a_long_gap_keeps_the_weekly_pattern():
    data = dated(changed(sales(140, 7), slice(110, 137), np.nan), "D")
    forecast = quick(data, "seasonal_naive", horizon=7).forecast["forecast"]
    np.testing.assert_allclose(forecast, sales(147, 7, noise=0)[140:], rtol=0.08)


def test_a_shop_that_opens_after_the_study_is_forecast_at_its_level():
    shops = {
        "old": sales(130, 52),
        "new": changed(changed(sales(130, 52, 1), slice(120), 0), 120, 0.3),
    }
    data = pd.concat([dated(values, "W", unique_id=id) for id, values in shops.items()])
    fitted = quick(data[data["date"] < "2023-01-01"]).model
    with pytest.warns(UserWarning) as caught:
        forecast = fitted.predict(data, refit=True).set_index("unique_id")["forecast"]
    assert any("120 zeros and a partial first period" in str(each.message) for each in caught)
    np.testing.assert_allclose(forecast["new"], 1100, rtol=0.15)


def test_a_shop_that_opened_since_the_study_gets_the_model_when_refitted():
    line = np.r_[np.zeros(40), 100 + 10.0 * np.arange(20)]
    shops = {"old": sales(60), "new": line, "shut": np.zeros(60)}
    data = pd.concat([dated(values, unique_id=id) for id, values in shops.items()])
    fitted = quick(data[data["date"] < "2024-01-01"], "drift").model
    with pytest.warns(UserWarning) as caught:
        forecast = fitted.predict(data, refit=True, save="updated")
    assert any("until now: 'new'." in str(warning.message) for warning in caught)
    by_shop = forecast.set_index("unique_id")["forecast"]
    np.testing.assert_allclose(by_shop["new"], 300 + 10 * np.arange(6))
    assert not by_shop["shut"].any()
    with warnings.catch_warnings(action="error"):  # it has been named once
        pd.testing.assert_frame_equal(load_model("updated").predict(), forecast)


def test_an_unfinished_month_of_a_panel_reaches_every_interval():
    shops = [changed(sales(40, seed=seed, noise=0.15), -1, 0.45) for seed in range(8)]
    data = pd.concat([dated(values, unique_id=f"s{place}") for place, values in enumerate(shops)])
    result = quick(data, "naive", horizon=1)
    assert (result.forecast["forecast"] > [values[-1] for values in shops]).all()
    assert (result.forecast["lo_80"] < [values[-1] for values in shops]).all()
