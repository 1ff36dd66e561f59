import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import LSSVM, cli, run, wave
from tsforecast import InputError, auto
from tsforecast.data import DataSpec, load
from tsforecast.study.seasons import find_seasons


def frame(series):
    ids = np.repeat(list(series), [len(values) for values in series.values()])
    return pd.DataFrame({"unique_id": ids, "y": np.concatenate(list(series.values()))})


HEALTHY = {f"s{i}": wave(70 + 9 * i, seed=i) for i in range(3)}


def test_each_series_tuned_on_its_own_equals_a_study_of_that_series():
    keys = {"holdout": 8, "validation": {"origins": 6}}
    together = run(data=frame(HEALTHY), tuning="each", **keys)
    alone = run("alone", data=HEALTHY["s1"], **keys)
    assert together.best_params["s1"] == alone.best_params
    assert together.forecast["forecast"][1] == alone.forecast["forecast"][0]


@pytest.mark.parametrize("tuning", ["shared", "each"])
def test_short_constant_and_failing_series_get_a_stated_fallback(tuning):
    odd = {"short": np.array([3.0, 4.0]), "flat": np.full(70, 2.0), "negative": -wave(70)}
    tree = LSSVM | {"transforms": ["log", "standardize"]}
    result = run(data=frame(HEALTHY | odd), model=tree, tuning=tuning, holdout=5)
    forecasts = result.forecast.set_index("unique_id")["forecast"]
    assert forecasts[list(odd)].tolist() == [values[-1] for values in odd.values()]
    assert all(forecasts[id] != values[-1] for id, values in HEALTHY.items())
    fallbacks = " ".join(note for note in result.info["notes"] if "fallback naive" in note)
    assert all(f"'{id}'" in fallbacks for id in odd)


def test_names_from_the_data_stay_text():
    names = ["=cmd|calc", "<script>alert(1)</script>", "../../escape", r"$\frac{$"]
    run(data=frame(dict(zip(names, map(wave, (60, 61, 62, 63)), strict=True))), tuning="each")
    for table in ("forecast", "holdout", "trials"):
        assert "'=cmd|calc" in set(pd.read_csv(f"run/{table}.csv")["unique_id"])
    assert "<script>" not in Path("run/report.html").read_text()
    assert [path.name for path in Path().iterdir()] == ["run"]


def run_auto(data, horizon, out="run", **options):
    return auto(data, horizon, overrides={"tracking": False}, **options).run(out, workers=0)


def test_auto_on_many_series_beats_the_yardsticks_with_fair_intervals():
    series = {str(i): (1 + i) * wave(60 + i, seed=i) for i in range(40)}
    info = run_auto(frame(series), 6).info
    assert info["verdicts"]["seasonal_naive"]["beats"]
    assert info["verdicts"]["seasonal_naive"]["p_value"] < 0.01
    assert info["coverage"] == pytest.approx({"80": 80, "95": 95}, abs=10)


@pytest.mark.parametrize("horizon", [1, 3, 6, 18])
def test_auto_on_fifteen_observations(horizon):
    forecast = run_auto(10.0 + 2 * np.arange(15) + np.cos(np.arange(15)), horizon).forecast
    assert forecast["forecast"].to_numpy() == pytest.approx(40 + 2 * np.arange(horizon), rel=0.2)


def test_auto_says_when_the_data_is_too_short():
    assert len(run_auto(wave(5), 2).forecast) == 2
    with pytest.raises(InputError, match="has 4 observations, and 5 are needed"):
        auto(wave(4), 2)


def test_auto_keeps_a_series_that_never_was_negative_at_zero_or_above():
    falling = np.maximum(100 - 2 * np.arange(52) + np.cos(np.arange(52)), 0)
    assert run_auto(falling, 8).forecast.iloc[:, 2:].to_numpy().min() == 0
    assert run_auto(falling - 50, 8, "negative").forecast["forecast"].max() < -40


def test_auto_decides_nothing_from_the_holdout():
    values = wave(200)
    other = np.r_[values[:160], -1e3 * wave(40, season=5)]
    first, second = (auto(each, 4, holdout=40)._spec.written() for each in (values, other))
    assert first == second and first["data"]["season"] == [12]


def test_seasons_are_found_only_where_they_are():
    hours = np.arange(24 * 7 * 8)
    noise = np.random.default_rng(0).normal(size=len(hours))
    daily = 5 * np.sin(2 * np.pi * hours / 24) + noise
    assert find_seasons([daily], [24]) == (24,)
    assert find_seasons([daily + 4 * (hours // 24 % 7 > 4)], [24]) == (24, 168)
    assert find_seasons([wave(100, season=7)], []) == (7,)
    assert find_seasons([noise.cumsum()], []) == find_seasons([noise[:30]], []) == ()
    assert find_seasons([load(DataSpec(dataset="lorenz")).series[0].values], []) == ()


def test_auto_from_standard_input_writes_a_study_that_runs_again(capsys, monkeypatch):
    months = pd.period_range("2015-01", periods=72, freq="M")
    text = pd.DataFrame({"Month": months, "Units": wave(72)}).to_csv(index=False)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    options = ["--horizon", 3, "--out", "a", "--workers", 0, "--set", "tracking=false"]
    assert cli(capsys, "auto", "-", *options)[0] == 0
    assert cli(capsys, "run", "a/study.yaml", "--out", "b", "--workers", 0)[0] == 0
    assert Path("a/forecast.csv").read_text() == Path("b/forecast.csv").read_text()
    assert pd.read_csv("a/forecast.csv")["ds"][0].startswith("2021-01")
