"""Explanations find the effects that were simulated, and add up to the forecast."""

from dataclasses import dataclass

import holidays
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.seasonal import seasonal_decompose

from helpers import study, wave
from tsforecast import InputError, RunError, auto, load_model
from tsforecast._base.cache import forget_all
from tsforecast.forecast.explanation.seasons import seasonal_pattern
from tsforecast.plugin import Fitted, Model, remember

pytestmark = pytest.mark.filterwarnings("ignore:The study cannot be saved")
HORIZON = 14
WEEK = np.array([-10, -6, -3, 0, 4, 20, -5.0])
KNOWN = ["Temp °C", "promo", "noise"]
ONCE = {"holdout": 0, "validation": {"origins": 1}, "search": "random"}


def shop(length=400, seed=0):
    """Daily sales with their future covariates, and the true parts of the last `HORIZON` days."""
    rng, days = (
        np.random.default_rng(seed),
        pd.date_range(end="2024-05-12", periods=length + HORIZON),
    )
    heat = 12 + 8 * np.sin(np.arange(len(days)) / 58) + 4 * rng.normal(size=len(days))
    promo = rng.choice(["none", "flyer", "tv"], len(days), p=[0.8, 0.1, 0.1])
    promo[[-3, -9]], closed = ["flyer", "tv"], holidays.country_holidays("DE")
    truth = pd.DataFrame(
        {
            "level": 200.0,
            "season 7": WEEK[days.dayofweek],
            "holidays": [-40.0 * (day in closed) for day in days],
            "Temp °C": 2 * (heat - heat[:length].mean()),
            "promo": 15.0 * (promo == "flyer") + 30 * (promo == "tv"),
            "noise": 0.0,
        }
    )
    sales = (truth.sum(axis=1) + 2 * rng.normal(size=len(days))).where(truth.index < length)
    known = dict(zip(KNOWN, (heat, promo, rng.normal(size=len(days))), strict=True))
    return pd.DataFrame({"date": days, "y": sales, **known}), truth[length:].reset_index(drop=True)


def finished(out="run", **keys):
    return study(**ONCE | keys).run(out, workers=0, report=False)


def explained(model, table, known=(), past=(), data=None, **keys):
    exogenous = {"known": list(known), "past": list(past)}
    data = {"frame": table, "value": "y", "exogenous": exogenous, **(data or {})}
    result = finished(data=data, model=model, **{"horizon": HORIZON, **keys})
    return result, parts_of(result)


def parts_of(result):
    """The parts, which must add up to the forecast, row by row."""
    table, forecast = result.explain(), result.forecast
    assert table[["unique_id", "ds"]].equals(forecast[["unique_id", "ds"]])
    parts = table.drop(columns=[name for name in table if name in forecast])
    assert parts.sum(axis=1).to_numpy() == pytest.approx(forecast["forecast"], rel=1e-12, abs=1e-10)
    return parts


@pytest.fixture(scope="module")
def automatic(tmp_path_factory):
    overrides = {"tracking": False, "validation.origins": 3}
    study = auto(
        shop()[0], HORIZON, value="y", known=KNOWN, holidays="DE", holdout=0, overrides=overrides
    )
    return study.run(tmp_path_factory.mktemp("auto"), workers=0, report=False)


def test_auto_finds_every_simulated_effect(automatic):
    parts, truth = parts_of(automatic), shop()[1]
    assert truth["holidays"].min() == -40
    errors = (parts[truth.columns] - truth).abs().max()
    # Each holiday has been seen only once, so some members trust its dip only in part.
    assert errors.drop("holidays").max() < 4 and errors["holidays"] < 20
    assert parts.drop(columns=truth.columns).abs().sum(axis=1).max() < 3
    assert "limits" not in parts


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        ("structural", 6),
        ("pooled", 6),
        ({"name": "ets", "transforms": ["log", "remove_covariates"]}, 8),
        ("direct", 25),
    ],
    ids=["structural", "pooled", "ets", "direct"],
)
def test_a_single_model_finds_them(model, tolerance):
    table, truth = shop(760 if model == "direct" else 400)  # it learns holidays slowly
    _, parts = explained(model, table, KNOWN, data={"holidays": "DE"})
    errors = (parts[truth.columns] - truth).abs()
    assert errors.max().max() < tolerance and errors.mean().max() < 3.5
    assert ("trend" in parts) == (model == "structural")


def test_a_model_gets_no_credit_for_what_it_ignores():
    _, parts = explained("naive", shop(60)[0], KNOWN)
    assert list(parts) == ["level", "season 7", *KNOWN]
    assert parts.drop(columns="level").to_numpy() == pytest.approx(0, abs=1e-9)


def test_a_loaded_model_explains_its_own_and_newer_data(automatic):
    model, newer = load_model(automatic.folder), shop()[0]
    pd.testing.assert_frame_equal(model.explain(), automatic.explain(), atol=1e-6)
    newer.loc[len(newer) - 1, "Temp °C"] += 5
    change = model.explain(newer).iloc[:, 2:] - model.explain().iloc[:, 2:]
    assert change["Temp °C"].iloc[-1] == pytest.approx(10, abs=2)
    assert change["level"].to_numpy() == pytest.approx(0, abs=1e-6)
    total = model.explain(newer, horizon=3).iloc[:, 2:].sum(axis=1)
    assert total.to_numpy() == pytest.approx(model.predict(newer, horizon=3)["forecast"])


def test_caches_change_nothing_and_are_left_sound(automatic, monkeypatch):
    cached = automatic.explain()
    assert automatic.model.predict()["forecast"].to_numpy() == pytest.approx(
        automatic.forecast["forecast"]
    )
    forget_all()
    monkeypatch.setenv("TSFORECAST_CACHE_MB", "0")
    pd.testing.assert_frame_equal(automatic.explain(), cached, atol=1e-9)


def formula(function, components=None):
    """A third party's model, whose forecast is `function(history, known rows ahead)`."""

    @dataclass(frozen=True)
    class Formula(Fitted):
        def forecast(self, history, horizon):
            ahead = history.known_at(len(history) + np.arange(horizon))
            compute = lambda: function(history, ahead) + np.zeros(horizon)  # noqa: E731
            return remember((id(function), history, horizon), compute)

        def forecast_components(self, history, horizon):
            ahead = history.known_at(len(history) + np.arange(horizon))
            return components and components(ahead)

    class Given(Model):
        name = "given"
        raw_covariates = True

        def fit(self, series, horizon):
            return Formula()

    forget_all()
    return Given()


def flags(**columns):
    """40 values, and three rows to forecast. Each covariate is given by its last three values."""
    past = np.arange(40) % 4 == 0
    table = pd.DataFrame({name: np.r_[past, ahead] for name, ahead in columns.items()})
    return table.assign(y=np.r_[100 + 10 * past, [np.nan] * 3])


def test_an_interaction_is_shared_equally_whatever_the_order():
    model = formula(lambda _, x: 100 + 2 * x[:, 0] + 4 * x[:, 1] + 10 * x[:, 0] * x[:, 1])
    _, parts = explained(model, flags(a=[1, 0, 1], b=[0, 1, 1]), ["a", "b"], horizon=3)
    assert parts.to_dict("list") == {"level": [100] * 3, "a": [2, 0, 7], "b": [0, 4, 9]}


def test_a_promotion_in_the_history_is_not_taken_for_the_level():
    def since_last(history, ahead):
        return history.values[-4] + 10 * (ahead[:, 0] - history.known[len(history) - 4, 0])

    _, parts = explained(formula(since_last), flags(a=[1, 0, 1]), ["a"], horizon=3)
    assert parts.to_dict("list") == {"level": [100] * 3, "a": [10, 0, 10]}


@pytest.mark.parametrize(
    ("history", "reference"),
    [([1, 1, 1, 0], 0), ([9.5, 9.5, 9.5, 7], 9.5), ([1, 2, 3, 6], 3)],
    ids=["flag", "usual value", "mean"],
)
def test_the_reference_of_a_number(history, reference):
    table = flags(a=[0, 0, 0]).assign(a=np.r_[np.resize(history, 40), 1, 5, 8])
    _, parts = explained(formula(lambda _, x: 100 + x[:, 0]), table, ["a"], horizon=3)
    assert parts["a"].tolist() == pytest.approx(np.array([1, 5, 8]) - reference)


def test_a_past_covariate_acts_through_its_latest_values():
    rng = np.random.default_rng(0)
    visits = np.r_[rng.normal(50, 5, 199), 60]
    table = pd.DataFrame({"y": 3 * np.roll(visits, 1) + rng.normal(size=200), "visits": visits})
    model = {"name": "lssvm", "kernel": "linear", "lags": 1}
    _, parts = explained(model, table[1:], past=["visits"], horizon=1)
    assert parts["visits"][0] == pytest.approx(3 * (60 - visits[1:].mean()), abs=1.5)


def test_a_panel_with_a_static_covariate_a_fallback_and_a_choice_of_series():
    sizes = {"a": 1, "b": 2, "c": 6, "flat": 3}
    table = pd.concat(
        pd.DataFrame({"id": id, "size": size, "y": wave(30) if id != "flat" else [7.0] * 30})
        for id, size in sizes.items()
    )
    data = {"frame": table, "id": "id", "value": "y", "exogenous": {"static": ["size"]}}
    result = finished(data=data, model=formula(lambda history, _: 40 + 5 * history.static[0]))
    assert parts_of(result).to_dict("list") == {"level": [55, 55, 55, 7], "size": [-10, -5, 15, 0]}
    assert result.explain("c")["size"].tolist() == [15]
    assert result.explain(["c", "a"])["unique_id"].tolist() == ["a", "c"]
    new = pd.DataFrame({"id": "new", "size": 4, "y": wave(30)})
    with pytest.warns(UserWarning, match="never saw"):
        assert result.model.explain(new)[["level", "size"]].values.tolist() == [[55, 5]]
    with pytest.raises(InputError, match=r"no series 'flta'\. Did you mean 'flat'"):
        result.explain("flta")


def test_what_bounds_cut_off_is_a_column():
    model = formula(lambda _, x: 100 + 10 * x[:, 0])
    keys = {"horizon": 2, "bounds": [0, 104], "validation": {"origins": 1, "gap": 1}}
    _, parts = explained(model, flags(a=[1, 0, 1]), ["a"], **keys)
    assert parts.to_dict("list") == {"level": [100, 100], "a": [0, 10], "limits": [0, -6]}


def test_members_count_by_their_weights_unless_they_explode():
    table, model = flags(a=[1, 0, 1]), formula(lambda _, x: 100 + 10 * x[:, 0])
    ensemble = {"partners": ["naive"], "partner_share": 0.25}
    _, parts = explained(model, table, ["a"], horizon=3, ensemble=ensemble)
    assert parts.to_dict("list") == {"level": [100] * 3, "a": [7.5, 0, 7.5]}
    wild = formula(lambda _, x: 1e9 * (1 + x[:, 0]))
    _, parts = explained(
        wild, table, ["a"], horizon=3, ensemble=ensemble, cleaning=True, out="wild"
    )
    assert parts.to_dict("list") == {"level": [100] * 3, "a": [0] * 3}


def test_rows_follow_the_forecast_over_closed_days():
    days = pd.bdate_range("2023-01-02", "2024-04-26")
    days = days[[day not in holidays.country_holidays("DE") for day in days]]
    table = pd.DataFrame({"date": days, "y": 100 + WEEK[days.dayofweek]})
    result, parts = explained("seasonal_naive", table, data={"holidays": "DE"})
    weekdays = pd.to_datetime(result.forecast["ds"]).dt.dayofweek
    assert "2024-05-01" not in result.forecast["ds"].tolist()
    assert parts["season 5"].to_numpy() == pytest.approx(WEEK[weekdays] - WEEK[:5].mean())


def test_a_covariate_keeps_its_name_when_a_component_has_it():
    model = formula(lambda _, x: 100 + 10 * x[:, 0])
    _, parts = explained(model, flags(level=[1, 0, 1]), ["level"], horizon=3)
    assert parts.to_dict("list") == {"level (component)": [100] * 3, "level": [10, 0, 10]}


def test_a_plugins_own_components_are_kept_and_checked():
    def components(x):
        return {"level": np.full(len(x), 90), "tide": np.full(len(x), 7), "a": 3 + 10 * x[:, 0]}

    table = flags(a=[1, 0, 1])
    _, parts = explained(
        formula(lambda _, x: 100 + 10 * x[:, 0], components), table, ["a"], horizon=3
    )
    assert parts.to_dict("list") == {"level": [93] * 3, "tide": [7] * 3, "a": [10, 0, 10]}
    with pytest.raises(RunError, match="forecast_components of given do not add up"):
        explained(formula(lambda *_: 105, components), table, ["a"], horizon=3, out="wrong")


def test_a_model_that_fails_at_the_reference_is_named():
    model = formula(lambda _, x: np.where(x[:, 0].any() or len(_) < 40, 100, np.nan))
    with pytest.raises(RunError, match=r"given fails with 'a' at 0\. ArithmeticError"):
        explained(model, flags(a=[1, 0, 1]), ["a"], horizon=3)


def test_a_season_that_cannot_be_measured_stays_in_the_level_with_a_warning():
    model = formula(lambda _, x: 100 + 4.0 ** np.arange(len(x)))
    with pytest.warns(UserWarning, match="season 4 of given stays in level"):
        _, parts = explained(model, flags(a=[1, 0, 1]), ["a"], data={"season": 4}, horizon=3)
    assert parts["level"].tolist() == [101, 104, 116]


def test_a_model_that_forecasts_at_random_is_pointed_out(monkeypatch):
    monkeypatch.setenv("TSFORECAST_CACHE_MB", "0")
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="same forecast twice"):
        explained(formula(lambda *_: rng.normal(100)), flags(a=[0, 0, 0]), ["a"], horizon=3)


@pytest.mark.parametrize("period", [7, 12])
def test_a_pattern_agrees_with_statsmodels(period):
    path = wave(3 * period, period)  # two departures for each phase, whose median is their mean
    path = path[: 3 * period - period % 2]
    expected = seasonal_decompose(path, period=period).seasonal
    assert seasonal_pattern(path, period) == pytest.approx(expected)


def test_nested_seasons_are_told_apart():
    hours = np.arange(336)
    daily, weekly = 5 * np.sin(2 * np.pi * hours / 24), np.where(hours % 168 < 120, 2.0, -5.0)
    path = 100 + 0.1 * hours + daily + weekly
    assert seasonal_pattern(path, 24) == pytest.approx(daily, abs=0.2)
    assert seasonal_pattern(path, 168, [24]) == pytest.approx(weekly, abs=0.2)
