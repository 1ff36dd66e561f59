import re
from pathlib import Path

import numpy as np
import pytest

from helpers import backtest_of, frame, run, study, wave
from tsforecast import auto
from tsforecast.evaluation.significance import p_value
from tsforecast.evaluation.verdict import compare, verdict_sentence
from tsforecast.plugin import Metric, Panel, Series
from tsforecast.testing import check_plugin
from tsforecast_builtin.metrics.errors import Credibility, Mae, Mape, Mase, Rmse

START = 40


def compared(values, own_errors, other_errors, metric):
    """One-step forecasts with these errors. Each argument has a row for each series."""
    panel = Panel(Series.of(row, id=str(i)) for i, row in enumerate(values))
    origins = [np.arange(START, len(row)) for row in values]
    own, other = (
        backtest_of(
            panel, origins, [(v[START:] - e)[:, None] for v, e in zip(values, errors, strict=True)]
        )
        for errors in (own_errors, other_errors)
    )
    return compare(panel, own, other, metric)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("lengths", [[24] * 8, [24, 24, 24, 23, 22, 21, 19, 16]])
def test_series_that_share_their_shocks_give_few_false_verdicts(lengths):
    values, false = [row[: START + n] for row, n in zip(noise(8, 64), lengths, strict=True)], 0
    for seed in range(150):
        shocks = noise(2, 9, 32, seed=seed)
        both = 2 * shocks[:, :1] + shocks[:, 1:]
        errors = [[row[:n] for row, n in zip(e, lengths, strict=True)] for e in both]
        false += compared(values, *errors, Mase()).p_value < 0.05
    assert false <= 0.07 * 150


def test_origins_are_matched_by_their_time():
    shock = np.zeros(24)
    shock[20] = 5
    errors = [shock, shock, shock[:21]]
    values = [noise(START + len(each)) for each in errors]
    result = compared(values, [0 * each for each in errors], errors, Mase())
    assert (result.origins, result.origins_ahead) == (24, 1)


def test_the_p_value_is_that_of_the_metrics_own_losses():
    values = np.tile([1.0, 1, 1, 1000], 40)[None]
    small = values[0, START:] == 1
    own, other = np.abs(noise(2, 120)) * [np.where(small, 0.05, 40), np.where(small, 0.5, 5)]
    by_mape, by_mae = (compared(values, [own], [other], metric) for metric in (Mape(), Mae()))
    assert by_mape.ahead and not by_mae.ahead
    assert by_mape.p_value == pytest.approx(p_value((own - other) / values[0, START:], 1))
    assert by_mae.p_value == pytest.approx(p_value(own - other, 1))
    by_rmse = compared(values, [own], [other], Rmse())
    assert by_rmse.p_value == pytest.approx(p_value(own**2 - other**2, 1))


def test_a_metric_that_is_maximised_counts_its_wins():
    result = compared(np.full((1, 60), 100.0), [[0.1] * 20], [[0.1, 5] * 10], Credibility())
    assert (result.ahead, result.origins_ahead, result.gain) == (True, 10, 1)


def test_a_win_on_each_of_ten_series_of_very_different_sizes_is_significant():
    values = {str(i): 10.0**i * (50 + noise(120, seed=i)) for i in range(10)}
    result = run(data=frame(values), model={"name": "ar", "order": 1}, metric="mae")
    verdict = result.info["verdicts"]["naive"]
    assert verdict["beats"] and verdict["p_value"] < 0.01 and 0.2 < verdict["scaled_gain"] < 0.4
    assert re.search(r"one size it is \d+% better, by more than chance", verdict["sentence"])


def test_wins_on_small_series_lend_no_p_value_to_a_loss_on_the_large_one():
    sizes = np.r_[1e6, np.ones(9)][:, None]
    other = sizes * np.abs(noise(10, 24))
    own = 0.5 * other
    own[0] = 1.01 * other[0, ::-1]
    result = compared(sizes * noise(10, START + 24), own, other, Mae())
    assert not result.ahead and result.p_value > 0.5 and result.scaled_gain is None
    assert "could be chance" in verdict_sentence("naive", "mae", result)


class Released(Metric):
    def score(self, actual, forecast, history):
        return float(np.abs(actual - forecast).max())


class Median(Mae):
    def score(self, actual, forecast, history):
        return float(np.median(np.abs(actual - forecast)))


@pytest.mark.parametrize("metric", [Released, Median])
def test_a_metric_without_its_own_losses_runs_and_has_no_p_value(metric):
    assert check_plugin(metric)
    result = run(metric=metric, ensemble={"top": 2, "method": "weighted"})
    assert result.info["verdicts"]["naive"]["p_value"] is None
    assert "beats naive" in repr(result) and repr(result).count("pointwise_losses") == 1


def test_a_metric_that_is_undefined_on_the_holdout_gives_a_note_and_no_verdict():
    result = run(data=np.r_[wave(), 0], model="drift", metric="mape")
    assert not result.info["verdicts"] and "The holdout has no mape score" in repr(result)


def test_without_a_test_what_is_known_is_said_once():
    data = {"frame": wave(), "season": 12}
    result = run(data=data, model="theta", horizon=12, baselines=["drift"], report=True)
    for text in (repr(result), Path("run/report.html").read_text()):
        assert text.count("too few forecasts") == 1 and text.count("of 13 origins") == 3
    errors = result.holdout.assign(naive=wave()[result.holdout["origin"].astype(int) - 1])
    own, naive = (
        (errors["actual"] - errors[name]).abs().groupby(errors["origin"]).mean()
        for name in ("forecast", "naive")
    )
    said = f"{1 - own.mean() / naive.mean():.0%} better, ahead at {(own < naive).sum()} of 13"
    assert said in result.info["verdicts"]["naive"]["sentence"]


@pytest.mark.parametrize(
    ("count", "length", "keys"),
    [
        (1, 120, {"horizon": 12}),
        (1, 20, {"horizon": 1}),
        (1, 40, {"horizon": 2, "validation": {"gap": 3}}),
        (1, 60, {"horizon": 4, "model": {"name": "ar", "order": 20}}),
        (1, 120, {"horizon": 2, "holdout": 4}),
        (1, 120, {"horizon": 2, "holdout": 0}),
        (20, 30, {"horizon": 4}),
    ],
)
def test_the_data_that_a_test_is_said_to_need_suffices(count, length, keys):
    def info(out, size, **more):
        data = frame({str(i): wave(size, seed=i) for i in range(count)})
        return run(out, **{"data": data, "model": "drift", **keys, **more}).info

    caveat = info("before", length)["verdict_caveat"]
    more = int(found[1]) if (found := re.search(r"(\d+) more observation", caveat)) else 0
    holdout = int(re.search(r"holdout: (\d+)", caveat)[1])
    assert (more == 0) == ("holdout" in keys)
    after = info("after", length + more, holdout=holdout)
    assert after["verdicts"]["naive"]["p_value"] is not None and not after["verdict_caveat"]
    assert info("short", length + more, holdout=holdout - 1)["verdict_caveat"]
    if more:
        assert not info("default", length + more)["verdict_caveat"]


@pytest.mark.parametrize(
    ("lengths", "keys", "holdout"),
    [
        ([120], {"horizon": 3}, 24),  # a fifth is enough
        ([120], {"horizon": 12}, 24),  # a test would take over a third
        ([141], {"horizon": 12}, 47),
        ([60], {"horizon": 1}, 12),
        ([60] * 10, {"horizon": 1}, 20),
        ([90] * 30, {"horizon": 1}, 24),
        ([90] * 30, {"horizon": 6}, 29),
        ([90] * 20 + [20] * 10, {"horizon": 6}, 6),  # a third of the series would go unscored
        ([90] * 300, {"horizon": 6}, 6),  # too many fits
        ([90] * 300, {"horizon": 6, "validation": {"refit": "never"}}, 29),
        ([90], {"horizon": 6, "validation": {"origins": 65}}, 18),
    ],
)
def test_the_default_holdout(lengths, keys, holdout):
    data = frame({str(i): wave(length) for i, length in enumerate(lengths)})
    assert study(data=data, model="naive", **keys)._prepare()[2].splits.holdout == holdout


def test_autos_holdout_allows_a_verdict_on_many_series():
    data = frame({str(i): wave(90, seed=i) for i in range(30)})
    assert auto(data, 6)._config.keys.holdout == 29
