"""A study's time limit. A model that would take ten minutes stands for one that is too slow."""

import re
import time

import pytest

from helpers import LSSVM, frame, stored_trials, study, wave
from tsforecast.forecast import final_model
from tsforecast.plugin import Model, param
from tsforecast.search.resources import default_workers
from tsforecast_builtin.models.naive import Drift


class Stalls(Model):
    name = "stalls"
    beyond: int = param(0, "It stalls on a series longer than this.")

    def min_length(self, season, horizon):
        return 2

    def fit(self, series, horizon):
        time.sleep(600 * (len(series) > self.beyond))
        return Drift().fit(series, horizon)


def limited(model, **keys):
    keys |= {"search": "grid", "holdout": 10, "validation": {"origins": 3}}
    result = study(model=model, seconds=4, **keys).run("run", workers=1, report=False)
    return result, " ".join(result.info["notes"])


def test_a_trial_that_overruns_is_stopped_and_not_stored():
    result, notes = limited({"choice": ["drift", Stalls]})
    assert [row[2] for row in stored_trials("run")] == ["complete"]
    assert result.info["search"]["stopped"] == "seconds ran out"
    assert "There was no time for 'stalls'." in notes
    assert "cut short" in notes and result.forecast["forecast"].notna().all()


def test_a_final_fit_that_overruns_leaves_a_naive_forecast():
    result, notes = limited(Stalls(beyond=115))
    assert "No model was fitted in time" in notes
    assert result.forecast["forecast"].tolist() == [wave()[-1]]


def test_a_member_that_overruns_is_left_out():
    result, _ = limited("drift", ensemble={"partners": [Stalls(beyond=115)]})
    assert "stalls" not in result.info["ensemble"]
    assert any(re.search("is without .*stalls", note) for note in result.info["notes"])


def test_a_family_that_keeps_a_member_is_not_said_to_be_missing():
    result, notes = limited(Stalls(beyond=999), ensemble={"partners": [Stalls(beyond=115)]})
    assert "is without some of its stalls models" in notes
    assert result.forecast["forecast"].notna().all()


def test_without_any_time_a_stacked_ensemble_still_forecasts(monkeypatch):
    monkeypatch.setattr(final_model, "_GRACE_SECONDS", 600)  # so that no timing decides
    keys = {"ensemble": {"top": 2, "method": "stacked"}, "baselines": [LSSVM]}
    result = study(seconds=1e-6, **keys).run("run", workers=0, report=False)
    assert result.leaderboard["family"].tolist() == ["lssvm"]  # quick, so it may overrun
    assert not any("No model was fitted" in note for note in result.info["notes"])
    assert any("baseline lssvm was cut short" in note for note in result.info["notes"])
    assert "naive" in result.scores.index


@pytest.mark.parametrize(
    ("count", "per_family", "workers"), [(1, True, 1), (9, True, 3), (9, False, 1)]
)
def test_only_a_large_portfolio_gets_several_workers(monkeypatch, count, per_family, workers):
    monkeypatch.setattr("tsforecast.search.resources.usable_cores", lambda: 3)
    monkeypatch.setattr("tsforecast.search.resources.available_memory", lambda: 10**11)
    keys = {"model": {"choice": ["naive", "drift"]}, "ensemble": {"per_family": per_family}}
    config, _, problem = study(data=frame({i: wave(400) for i in range(count)}), **keys)._prepare()
    assert default_workers(config, problem) == workers
