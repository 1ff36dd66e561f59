"""A panel whose series have different frequencies, and so different seasons."""

import pandas as pd
import pytest

from helpers import study, wave
from tsforecast import auto, load_model

SERIES = {
    "quarterly": ("QS", 4, 60),
    "monthly": ("MS", 12, 80),
    "new": ("MS", 12, 8),
    "yearly": ("YS", 1, 40),
}
ORDERS = (["quarterly", "yearly", "monthly", "new"], ["yearly", "new", "monthly", "quarterly"])


def panel(ids):
    parts = []
    for id in ids:
        frequency, season, length = SERIES[id]
        dates = pd.date_range(end="2024-01-01", periods=length, freq=frequency)
        parts.append(
            pd.DataFrame({"unique_id": id, "ds": dates, "y": wave(length, season, length)})
        )
    return pd.concat(parts, ignore_index=True)


def run(ids, model):
    keys = {"horizon": 2, "holdout": 2, "validation": {"origins": 2}}
    return study(data=panel(ids), model=model, **keys).run("-".join(ids), workers=0, report=False)


def forecasts(table):
    return {id: rows["forecast"].tolist() for id, rows in table.groupby("unique_id")}


@pytest.mark.parametrize(
    "model",
    [
        {"name": "ar", "order": 6},
        {"name": "ar", "order": 2, "transforms": ["seasonal_difference"]},
        "seasonal_naive",
        "pooled",
    ],
)
def test_the_order_of_the_series_changes_nothing(model):
    first, second = (run(ids, model) for ids in ORDERS)
    for id, forecast in forecasts(first.forecast).items():
        assert forecast == pytest.approx(forecasts(second.forecast)[id], rel=1e-3)
    assert "seasonal_naive" in first.scores.index
    pd.testing.assert_frame_equal(first.scores, second.scores, rtol=1e-3)


def test_each_series_repeats_its_own_season_or_else_its_last_value():
    result = run(ORDERS[0], "seasonal_naive")
    values = {id: rows["y"].to_numpy() for id, rows in panel(SERIES).groupby("unique_id")}
    expected = {
        "quarterly": values["quarterly"][[-4, -3]].tolist(),
        "monthly": values["monthly"][[-12, -11]].tolist(),
        "new": values["new"][[-1, -1]].tolist(),
        "yearly": values["yearly"][[-1, -1]].tolist(),
    }
    assert forecasts(result.forecast) == expected
    saved = load_model(result.folder)
    assert forecasts(saved.predict(panel(ORDERS[1]), refit=True)) == expected


@pytest.mark.parametrize("model", ["pooled", "direct"])
def test_a_global_model_learns_each_season_apart(model):
    together = forecasts(run(["monthly", "quarterly"], model).forecast)
    for id in together:
        assert together[id] == pytest.approx(forecasts(run([id], model).forecast)[id])


def test_no_later_value_of_another_frequency_changes_the_holdout():
    data = panel(["monthly", "quarterly"])
    other = data.assign(y=data["y"].where(data["ds"] < "2023-06", data["y"] * 3))
    keys = {"model": {"choice": ["naive", "drift", "theta"]}, "horizon": 2, "holdout": 12}
    runs = [
        study(data=each, **keys).run(name, workers=0, report=False)
        for name, each in (("first", data), ("second", other))
    ]
    early = (each.holdout.query("origin < '2023-06'") for each in runs)
    first, second = (each[["unique_id", "ds", "forecast", "lo_80", "hi_80"]] for each in early)
    assert set(first["unique_id"]) == {"monthly", "quarterly"}
    pd.testing.assert_frame_equal(first, second)
    assert first.groupby("unique_id")["ds"].min().tolist() == ["2023-02-01", "2023-04-01"]


def test_auto_writes_the_same_study_in_any_order_and_keeps_each_season():
    texts = [auto(panel(ids), 2).to_yaml("study.yaml") for ids in ORDERS]
    assert texts[0] == texts[1] and "\n  season:" not in texts[0]
