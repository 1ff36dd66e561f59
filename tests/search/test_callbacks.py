"""Hooks and callbacks."""

from pathlib import Path

import pytest

from helpers import cli, frame, stored_trials, study, wave
from tsforecast import InputError
from tsforecast.plugin import hookimpl

SEARCH = {"name": "random", "trials": 30, "batch": 4}


def run(callbacks, out="run", workers=0, **keys):
    keys = {"search": SEARCH, "holdout": 0, "validation": {"origins": 5}, **keys}
    return study(**keys).run(out, workers=workers, report=False, callbacks=callbacks)


class Recorder:
    """Stops at the sixth trial that it sees, so it depends on seeing them all."""

    def __init__(self):
        self.events, self.trials = [], []

    def study_started(self, study):
        self.events.append((study.metric, study.planned_trials, len(self.trials)))

    def trial_finished(self, trial):
        self.trials.append(trial)
        return len(self.trials) == 6

    def study_finished(self, study, result):
        self.events.append(((study.folder / "result.json").exists(), result.best_score))


def test_a_callback_sees_the_trials_in_order_and_stops_alike_at_any_number_of_workers():
    alone, parallel = Recorder(), Recorder()
    result = run([alone])
    run([parallel], "parallel", workers=2)
    assert alone.events == [("mase", 30, 0), (True, result.best_score)]
    assert [t.number for t in parallel.trials] == list(range(8))
    assert [t.score for t in alone.trials] == result.trials["score"].tolist()
    assert [t.best_score for t in alone.trials] == result.trials["score"].cummin().tolist()
    assert [t.params for t in alone.trials] == [t.params for t in parallel.trials]
    assert "Stopped because a callback asked for it" in repr(result)


def test_an_error_ends_the_run_and_a_resumed_run_stops_where_an_unbroken_one_does():
    with pytest.raises(ZeroDivisionError):
        run([lambda study, trial: 1 / (2 - trial.number)])
    assert len(stored_trials("run")) == 4
    resumed = Recorder()
    run([resumed])
    run([Recorder()], "whole")
    assert [t.resumed for t in resumed.trials] == [True] * 4 + [False] * 4
    assert stored_trials("run") == stored_trials("whole")
    assert len(run([], search=SEARCH | {"trials": 10}).trials) == 10


def test_only_true_stops_and_only_that_series_search():
    keys = {"data": frame({"a": wave(), "b": wave(seed=1)}), "tuning": "each"}
    callbacks = [lambda trial: 17, lambda trial: trial.series == "a"]
    result = run(callbacks, search=SEARCH | {"trials": 8}, **keys)
    assert result.trials["unique_id"].value_counts().to_dict() == {"a": 4, "b": 8}


def test_hooks_in_a_plugin_file_and_in_an_object(registry, capsys):
    Path("stop.py").write_text(
        "from tsforecast.plugin import hookimpl\n"
        "@hookimpl\n"
        "def tsforecast_trial_finished(trial):\n"
        "    return trial.number == 1\n"
        "@hookimpl\n"
        "def tsforecast_study_finished(study):\n"
        "    print('finished', study.name)\n"
    )
    study(search=SEARCH).to_yaml("study.yaml")
    code, output, _ = cli(capsys, "run", "study.yaml", "--plugin", "stop.py", "--workers", 0)
    assert code == 0 and "finished study" in output and len(stored_trials("runs/study")) == 4

    class Marked:
        @hookimpl
        def tsforecast_study_started(self, study):
            raise InputError(f"no {study.name} today")

    with pytest.raises(InputError, match="no study today"):
        run([Marked()])


class Misspelt:
    @hookimpl
    def tsforecast_trial_done(self, trial): ...


class HalfMisspelt:
    def study_started(self, study): ...

    def on_trial_finished(self, trial): ...


@pytest.mark.parametrize(
    ("callback", "said"),
    [
        ("print", "each is a function of a trial"),
        (Recorder, r"give an object, Recorder\(\)"),
        (lambda: None, r"takes \(trial\) or \(study, trial\)"),
        (HalfMisspelt(), "on_trial_finished would never be called. Name it trial_finished"),
        (Misspelt(), "unknown hook 'tsforecast_trial_done'"),
    ],
)
def test_what_cannot_be_called_back_is_refused_before_the_run(callback, said):
    with pytest.raises(InputError, match=said):
        run([callback])
    assert not Path("run").exists()
