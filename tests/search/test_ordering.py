from helpers import stored_trials, study
from tsforecast import Choice, Int
from tsforecast.plugin import Dimension, Space
from tsforecast.search import loop
from tsforecast.search.batch import longest_first
from tsforecast.search.store import Outcome, Trial


def test_trials_like_the_slow_ones_go_first():
    space = Space((Dimension("model", Choice(["ar", "svr"])), Dimension("lags", Int(1, 20))))

    def seconds(point):
        return point["lags"] * (1 if point["model"] == "svr" else 0.01)

    def points(*lags):
        return [{"model": model, "lags": n} for model in ("ar", "svr") for n in lags]

    done = [Trial(0, p, Outcome("complete", 1, seconds=seconds(p))) for p in points(1, 7, 14, 20)]
    batch = list(enumerate(points(3, 18, 10)))
    ordered = [seconds(point) for _, point in longest_first(batch, done, space)]
    assert ordered == sorted((seconds(point) for _, point in batch), reverse=True)
    assert longest_first(batch, [], space) == batch


def test_the_order_changes_no_trial(monkeypatch):
    search = {"name": "tpe", "trials": 12, "batch": 4, "startup_trials": 4, "prune": True}
    study(search=search).run("plain", workers=0, report=False)
    batches = []
    monkeypatch.setattr(loop, "longest_first", lambda b, *_: batches.append(b) or list(b)[::-1])
    study(search=search).run("reversed", workers=2, report=False)
    assert batches and stored_trials("reversed") == stored_trials("plain")
