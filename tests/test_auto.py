import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import cli, frame, wave
from tsforecast import InputError, auto
from tsforecast.data import DataSpec, load
from tsforecast.plugin import Preset


def run_auto(data, horizon, out="run", **options):
    return auto(data, horizon, overrides={"tracking": False}, **options).run(out, workers=0)


def test_auto_on_many_series_beats_the_baselines_with_fair_intervals():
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
    first, second = (auto(each, 4, holdout=40)._config.written() for each in (values, other))
    assert first == second and first["data"]["season"] == [12]


def test_auto_from_standard_input_writes_a_study_that_runs_again(capsys, monkeypatch):
    months = pd.period_range("2015-01", periods=72, freq="M")
    text = pd.DataFrame({"Month": months, "Units": wave(72)}).to_csv(index=False)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    options = ["--horizon", 3, "--out", "a", "--workers", 0, "--set", "tracking=false"]
    assert cli(capsys, "auto", "-", *options)[0] == 0
    assert cli(capsys, "run", "a/study.yaml", "--out", "b", "--workers", 0)[0] == 0
    assert Path("a/forecast.csv").read_text() == Path("b/forecast.csv").read_text()
    assert pd.read_csv("a/forecast.csv")["ds"][0].startswith("2021-01")


@pytest.mark.parametrize("length", [24, 30, 36])
def test_auto_keeps_the_season_of_two_or_three_years(length):
    truth = np.resize([10, 12, 15, 20, 30, 45, 60, 55, 35, 20, 12, 10], length + 12)
    result = run_auto(
        truth[:length] * np.random.default_rng(0).normal(1, 0.02, length), 12, season=12
    )
    assert result.forecast["forecast"].to_numpy() == pytest.approx(truth[length:], rel=0.1)
    warned = any("less than two seasons" in note for note in result.info["notes"])
    assert warned == (length < 36)
    assert warned or (result.forecast["hi_80"] < 1.2 * truth[length:]).all()


def test_auto_forecasts_the_mean_of_intermittent_demand():
    rng = np.random.default_rng(0)
    series = {str(i): 4.0 * (rng.random(120) < 0.25) for i in range(25)}
    result = run_auto(frame(series), 7)
    assert result.info["metric"] == "rmsse"
    assert result.forecast["forecast"].mean() == pytest.approx(1, rel=0.2)
    late_start = auto(np.r_[np.zeros(60), wave(60)], 7, overrides={"metric": "mase"})
    assert "recent_median" not in str(late_start._config.written()["model"])


@pytest.mark.parametrize("noise", [0, 1])
def test_a_past_jump_widens_the_intervals_by_about_its_size(noise):
    values = np.repeat([100.0, 150.0], [50, 10]) + np.random.default_rng(0).normal(0, noise, 60)
    table = run_auto(values, 6, season=12).forecast
    assert table["forecast"].to_numpy() == pytest.approx(150, abs=5)
    # One jump in 60 values is too rare to widen the next value's interval, but not the sixth's.
    widths = table["hi_95"] - table["forecast"]
    assert widths.is_monotonic_increasing and widths.iloc[0] > 1 and 10 < widths.iloc[-1] < 150


PRESET = """
from tsforecast.plugin import Preset, note

class Simple(Preset):
    name = "simple"

    def design(self, profile):
        note(f"{profile.frequency} {profile.seasons} {len(profile.series[0])} {profile.length}")
        return {"model": {"name": "ar", "order": {"int": [1, 3]}}, "metric": "rmse"}
"""


def test_a_third_party_preset_writes_the_study(capsys, registry, root):
    Path("mine.py").write_text(PRESET)
    options = ["--horizon", 3, "--holdout", 20, "--workers", 0, "--set", "tracking=false"]
    own = ["--preset", "simple", "--plugin", "mine.py", "--out", "run"]
    code, output, _ = cli(capsys, "auto", root / "studies/sales.csv", *options, *own)
    assert code == 0 and "validation rmse" in output and "order=" in output
    length = len(load(DataSpec(path=str(root / "studies/sales.csv"))).series[0]) - 20
    assert f"month (12,) {length} {length}" in output


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (None, "must return a mapping of study keys"),
        ({"model": "drift", "horizon": 9}, "sets horizon, which only auto may"),
        ({"model": "drfit"}, "wrote an invalid study.*Did you mean 'drift'"),
    ],
)
def test_an_error_in_a_preset_names_the_preset(keys, said):
    class Careless(Preset):
        def design(self, profile):
            return keys

    with pytest.raises(InputError, match=f"The preset Careless {said}"):
        auto(wave(), 3, preset=Careless)


def test_overrides_leave_the_presets_own_keys_alone():
    keys = {"model": {"name": "ar", "order": 2}}

    class Fixed(Preset):
        def design(self, profile):
            return keys

    study = auto(wave(), 3, preset=Fixed, overrides={"model.order": 5})
    assert (study._config.written()["model"]["order"], keys["model"]["order"]) == (5, 2)


@pytest.mark.parametrize("overrides", [{"holdout": 150}, {"holdout": 0.75}, {"data.end": 62}])
def test_overrides_of_the_data_and_holdout_come_before_every_decision(overrides):
    values = np.r_[np.random.default_rng(0).normal(size=50), 100 * wave(150, season=5)]
    assert auto(values, 4)._config.keys.data.season == (5,)
    assert auto(values, 4, overrides=overrides)._config.keys.data.season is None


def test_an_overridden_horizon_is_the_one_that_is_designed_for():
    overridden = auto(wave(200), 2, overrides={"horizon": 30})
    assert overridden._config.written() == auto(wave(200), 30)._config.written()


@pytest.mark.parametrize("keys", [{"path": "sales.csv", "season": 12}, {"dataset": "nile"}])
def test_the_keys_of_data_in_a_mapping_are_pointed_to_the_arguments(keys):
    with pytest.raises(InputError, match="Give such keys as arguments"):
        auto(keys, 3)
