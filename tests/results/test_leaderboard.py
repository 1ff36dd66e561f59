import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor

from helpers import BEST_ALONE, frame, run, wave

AR = {"name": "ar", "order": {"int": [11, 13]}}
FAILING = {"name": "lssvm", "transforms": ["log"]}
KEYS = {"horizon": 3, "holdout": 12, "validation": {"origins": 6}, "search": "grid"}


@pytest.mark.parametrize("metric", ["mase", "sql"])
def test_each_family_has_the_scores_that_it_gets_alone(metric):
    keys = KEYS | {"data": frame({"a": wave() - 50, "b": wave(seed=1) - 50}), "metric": metric}
    ensemble = {"top": 2, "partners": ["naive"], "partner_share": 0.2}
    result = run(model={"choice": [FAILING, "drift", AR]}, ensemble=ensemble, report=True, **keys)
    board = result.leaderboard.set_index("family")
    assert list(board.index) == ["ar", "naive", "drift", "lssvm"]
    assert board["weight"].tolist() == pytest.approx([0.8, 0.2, 0, 0])
    assert board["trials"].tolist() == [3, 0, 1, 1] and board["members"].tolist() == [2, 1, 0, 0]
    for family, tree in {"ar": AR, "naive": "naive", "drift": "drift"}.items():
        alone = run(family, model=tree, **keys, **BEST_ALONE)
        assert board.loc[family, "validation"] == pytest.approx(alone.best_score)
        holdout = alone.scores.loc["winner", metric] if family != "drift" else np.nan
        # The choice of a family counts as one more tuned hyperparameter, and widens its quantiles.
        close = 0.03 if (metric, family) == ("sql", "ar") else 1e-9
        assert board.loc[family, "holdout"] == pytest.approx(holdout, close, nan_ok=True)
    assert board.loc["lssvm", "note"] == "every trial failed"
    searched = result.trials.groupby("model")["seconds"].sum()
    assert board.loc["drift", "seconds"] == pytest.approx(searched["drift"])
    assert board.loc["ar", "seconds"] > searched["ar"]

    stored = pd.read_csv("run/leaderboard.csv").fillna({"note": ""})
    for table in (stored, pd.DataFrame(result.info["leaderboard"])):
        pd.testing.assert_frame_equal(table, result.leaderboard, check_dtype=False)
    for text in (repr(result), (result.folder / "report.html").read_text(encoding="utf-8")):
        assert "The final model is an ensemble of ar (80%) and naive (20%)." in text
        assert "every trial failed" in text and "of trial" not in text


def test_with_a_search_for_each_series_a_weight_is_a_share_of_the_series():
    line = np.arange(120) ** 1.1 + wave() / 1000
    data = {"frame": frame({"a": wave(), "b": wave(seed=1), "line": line, "flat": np.ones(120)})}
    tree = {"choice": ["drift", "seasonal_naive"]}
    result = run(data=data | {"season": 12}, model=tree, tuning="each", **KEYS)
    board = result.leaderboard.set_index("family")
    assert board["weight"].sum() == pytest.approx(1)
    assert board["weight"].iloc[0] >= 0.5 and board.index[0] == "seasonal_naive"
    own = result.series_scores.query("model == 'winner'").set_index("unique_id")["mase"]
    assert board.loc["drift", "holdout"] == pytest.approx(own["line"])
    assert board.loc["drift", "note"] == "holdout of 1 of 4 series"
    assert "Each series has its own final model" in repr(result)


def test_an_ensemble_of_one_family_is_called_an_ensemble():
    result = run(model=AR, ensemble={"top": 3}, **KEYS)
    assert "The final model is an ensemble of 3 ar models." in repr(result)


def test_a_wrapper_is_named_with_its_estimator():
    given = ["Ridge", {"class": "Lasso", "alpha": 9}, DummyRegressor()]
    tree = {"choice": [{"name": "sklearn", "lags": 12, "estimator": each} for each in given]}
    result = run(data=wave(), model=tree, **KEYS)
    names = {"sklearn (Ridge)", "sklearn_2 (Lasso)", "sklearn_3 (DummyRegressor)"}
    assert set(result.leaderboard["family"]) == names
    assert "The final model is sklearn (Ridge)." in repr(result)


def test_a_family_is_told_apart_from_the_baseline_of_its_name():
    table = pd.DataFrame({"y": [*wave(), None, None, None], "heat": np.sqrt(np.arange(123) % 5)})
    data = {"frame": table, "value": "y", "exogenous": {"known": ["heat"]}}
    tree = {"choice": [{"name": "theta", "transforms": ["remove_covariates"]}, "naive"]}
    result = run(data=data, model=tree, baselines=["theta"], **KEYS)
    notes = result.leaderboard.set_index("family")["note"].to_dict()
    assert notes == {"theta": "other settings than the baseline theta", "naive": ""}
    about_theta = [text for text in result.info["notes"] if "theta does not" in text]
    assert about_theta == ["The baseline theta does not use the covariates heat."]
