"""A study that learns from a sample of its series, and forecasts all."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from tsforecast import InputError, Int, Study, auto, load_model
from tsforecast.plugin import Fitted, PanelModel

MONTHS = pd.date_range("2018-01-01", periods=48, freq="MS")


def sales(count, noise=0.2):
    random = np.random.default_rng(0)
    levels = random.uniform(40, 60, (count, 1))
    values = levels * np.exp(noise * random.normal(size=(count, len(MONTHS))))
    ids = np.repeat([f"item{number:04d}" for number in range(count)], len(MONTHS))
    return pd.DataFrame({"unique_id": ids, "ds": np.tile(MONTHS, count), "y": values.ravel()})


def lowest_hashes(table, size):
    ids = table["unique_id"].unique()
    return sorted(ids, key=lambda name: hashlib.sha256(name.encode()).digest())[:size]


def run(data, out="run", **keys):
    keys = {"horizon": 3, "holdout": 3, "sample": 8, "tracking": False} | keys
    return Study(data=data, **keys).run(out, workers=0, report=False)


@dataclass(frozen=True)
class Level(Fitted):
    level: float

    def forecast(self, history, horizon):
        return np.full(horizon, self.level)


class MeanOfLastValues(PanelModel):
    name = "mean_of_last_values"

    def fit_panel(self, panel, horizon):
        return Level(float(np.mean([series.values[-1] for series in panel])))


def test_a_global_model_learns_from_the_sample_without_a_leak_and_forecasts_all(registry):
    import tsforecast

    tsforecast.register(MeanOfLastValues)
    table = sales(30)
    result = run(table, model="mean_of_last_values")
    sampled = table[table["unique_id"].isin(lowest_hashes(table, 8))]
    means = sampled.groupby("ds")["y"].mean()
    assert result.forecast["unique_id"].nunique() == result.holdout["unique_id"].nunique() == 30
    np.testing.assert_allclose(result.forecast["forecast"], means.iloc[-1])
    np.testing.assert_allclose(result.holdout["forecast"], means.iloc[-4])
    pd.testing.assert_frame_equal(load_model("run").predict(refit=True), result.forecast)
    assert (result.info["data"]["sample"], result.info["data"]["series"]) == (8, 30)
    assert "a sample of 8 of the 30 series" in str(result)


def test_the_search_is_that_of_the_sample_alone_in_any_order():
    table = sales(30)
    keys = {"model": {"name": "pooled", "lags": Int(2, 4), "centres": 20}, "search": "grid"}
    whole = run(table, **keys)
    backwards = run(table[::-1], "backwards", **keys)
    ids = lowest_hashes(table, 8)
    alone = run(table.set_index("unique_id").loc[ids].reset_index(), "alone", sample=0, **keys)
    np.testing.assert_allclose(whole.trials["score"], alone.trials["score"])
    forecasts = [
        r.forecast.sort_values(["unique_id", "ds"])["forecast"] for r in (whole, backwards)
    ]
    np.testing.assert_allclose(*forecasts)
    with pytest.raises(InputError, match="sample was 8 and is now 9"):
        run(table, sample=9, **keys)


def test_the_samples_bias_corrects_the_other_series_as_far_as_they_are_noisy():
    table = sales(120, noise=0.7)
    calm = table["unique_id"].isin(lowest_hashes(table, 120)[-5:])
    table.loc[calm, "y"] = 50 + table["y"] / 1000
    keys = {"model": {"name": "recent_median", "window": 24}, "sample": 50}
    plain = run(table, "plain", **keys).forecast.set_index("unique_id")["forecast"]
    corrected = run(table, unbiased=True, **keys).forecast.set_index("unique_id")["forecast"]
    others = lowest_hashes(table, 115)[50:]
    assert corrected[others].sum() / plain[others].sum() == pytest.approx(
        np.exp(0.49 / 2), rel=0.07
    )
    calm_ids = table.loc[calm, "unique_id"].unique()
    np.testing.assert_allclose(corrected[calm_ids], plain[calm_ids], rtol=1e-3)


def test_a_sampled_hierarchy_adds_up():
    table = sales(30).rename(columns={"unique_id": "item"})
    table["shop"] = "shop" + table["item"].str[-1]
    result = run(table, model="theta", hierarchy=["shop/item"])
    total = result.totals[result.totals["shop"].isna()]
    np.testing.assert_allclose(total["forecast"], result.forecast.groupby("ds")["forecast"].sum())
    assert total["lo_80"].lt(total["forecast"]).all() and total["hi_80"].gt(total["forecast"]).all()
    pd.testing.assert_frame_equal(load_model("run").predict(), result.forecast)


def test_auto_takes_a_sample_only_of_a_large_panel(monkeypatch):
    def written(count, **overrides):
        auto(sales(count), 3, effort="fast", overrides=overrides).to_yaml("study.yaml")
        return Study.from_yaml("study.yaml").to_yaml()

    monkeypatch.setattr("tsforecast._auto.MOST_UNSAMPLED", 25)
    assert "sample: null" in written(25)
    assert "sample: 500" in written(26)
    assert "sample: 0" in written(26, sample=0)
    assert "sample: null" in written(26, tuning="each")
    with pytest.raises(InputError, match="every series has its own search"):
        written(26, tuning="each", sample=5)
