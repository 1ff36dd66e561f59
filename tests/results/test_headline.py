import json
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import frame, run, study
from tsforecast import auto
from tsforecast._base.notes import Level, Note
from tsforecast._base.rounding import rounded, told_apart

MONTHS = pd.date_range("2020-01-01", periods=48, freq="MS")


def opening(result):
    return repr(result).splitlines()[1:3]


def test_a_seasonal_peak_is_not_called_growth():
    sales = pd.Series(np.tile([900.0, 900, 900, *[100] * 9], 4), MONTHS)
    outlook, accuracy = opening(run(data=sales, model="seasonal_naive", horizon=3, intervals=[]))
    assert outlook == (
        "Over the next 3 months the forecast averages 900, about the same as 12 months earlier. "
        "The forecast for January 2024 is 900."
    )
    assert accuracy.endswith("the same as the best baseline, seasonal_naive.")


def test_growth_is_measured_against_the_latest_values():
    outlook, accuracy = opening(run(data=np.arange(1.0, 41), model="drift", horizon=10, holdout=0))
    assert "averages 45.5, 28% more than in the last 10 periods" in outlook  # 45.5 / 35.5
    assert "not tested on held-out data" in accuracy


def test_many_series_are_counted_by_their_direction():
    time = np.arange(30.0)
    data = frame({"a": time, "b": 2 * time, "c": 40 - time, "d": 999 + time, "e": -time})
    assert opening(run(data=data, model="drift", horizon=5))[0] == (
        "5 series are forecast for the next 5 periods. Their total is 5,515. "
        "Compared with the last 5 periods, 2 are "
        "higher, 1 is lower, 1 is within 2% and 1 is not comparable."
    )


def test_the_forecast_is_not_compared_with_a_value_that_was_set_aside():
    sales = pd.Series(1000 + 200 * np.sin(np.arange(48) * np.pi / 6), MONTHS)
    sales *= np.random.default_rng(0).normal(1, 0.005, 48)
    sales["2023-03-01"] *= 10
    keys = {"model": "seasonal_naive", "horizon": 6, "cleaning": True}
    outlook = opening(study(data=sales, **keys).run(workers=0, report=False))[0]
    assert "about the same as 12 months earlier (without 1 value missing or set aside" in outlook
    panel = pd.DataFrame({"a": sales, "b": 2 * sales})
    result = study(data={"frame": panel, "layout": "columns"}, **keys).run("b", workers=0)
    assert "all are within 2%" in opening(result)[0]


def promoted_sales():
    rng = np.random.default_rng(0)
    promotion = 1 * (rng.random(75) < 0.3)
    sales = np.r_[100 + 50 * promotion[:72] + 8 * np.arange(72) + rng.normal(size=72), [np.nan] * 3]
    months = pd.date_range("2018-01-01", periods=75, freq="MS")
    return pd.DataFrame({"month": months, "sales": sales, "promotion": promotion})


def test_the_baseline_of_auto_gets_the_covariates():
    chosen = auto(
        promoted_sales(), 3, known="promotion", effort="fast", overrides={"tracking": False}
    )
    scores = chosen.run(workers=0, report=False).scores["mae"]
    assert scores["theta"] < 2  # the noise is 1, and a promotion that is missed costs 50


def test_the_headline_names_a_baseline_without_covariates_and_a_member_that_did_better():
    data = {"frame": promoted_sales(), "value": "sales", "exogenous": {"known": "promotion"}}
    model = {"name": "drift", "transforms": ["remove_covariates"]}
    ensemble = {"partners": ["naive"], "partner_share": 0.1}
    result = run(
        data=data, model=model, horizon=3, baselines=["theta"], ensemble=ensemble, report=True
    )
    alone = result.leaderboard.set_index("family")["holdout"]["drift"]
    gain = 1 - alone / result.scores["mase"]["winner"]
    accuracy = json.loads(Path("run/result.json").read_text())["accuracy"]
    assert "the best baseline, theta (which does not use all the covariates)" in accuracy
    assert accuracy.endswith(
        f"On its own, drift scored {gain:.0%} better there than the final model."
    )
    assert accuracy == opening(result)[1] and accuracy in Path("run/report.html").read_text()
    assert "does not use all the covariates" in result.info["verdicts"]["theta"]["sentence"]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.35991, "0.360"),
        (12345.6, "12,300"),
        (9.996, "10.0"),
        (-0.0, "0"),
        (1.234e-12, "1.23e-12"),
    ],
)
def test_figures_keep_three_digits(value, text):
    assert rounded(value) == text


def test_close_scores_get_the_digits_that_tell_them_apart():
    assert told_apart(1.00012, 1.00034) == ("1.0001", "1.0003")
    assert told_apart(2.0, 2.0) == ("2.00", "2.00")


def test_a_notebook_shows_the_warnings_and_folds_the_other_notes_away():
    sales = pd.Series(np.arange(48.0), MONTHS)
    sales.iloc[2:30] = np.nan
    result = run(data=sales, model="naive", horizon=2)
    levels = {note: note.level for note in result.info["notes"] if isinstance(note, Note)}
    unfolded = unescape(result._repr_html_().partition("<details>")[0])
    shown = [note for note in levels if note[:40] in unfolded]
    assert shown == [note for note in levels if levels[note] is Level.WARNING]
    assert 0 < len(shown) < len(levels)
