"""Which trials run, and which count, once the study's deadline has passed."""

import time
from contextlib import closing

import pytest

from helpers import study
from tsforecast._base.deadline import Deadline
from tsforecast.executors.local import Processes
from tsforecast.search.batch import TimeLimits, run_batch
from tsforecast.search.store import Outcome


class Sleeps:
    def __init__(self, seconds, score=None):
        self.point, self.score = {"seconds": seconds}, score

    def __call__(self, problem):
        time.sleep(self.point["seconds"])
        return Outcome("failed" if self.score is None else "complete", self.score)


@pytest.fixture
def states():
    with closing(Processes(study()._prepare()[2], 2)) as executor:

        def states(tasks, seconds, trial_seconds=None):
            limits = TimeLimits(trial_seconds, Deadline(), Deadline.after(seconds))
            trials = run_batch(enumerate(tasks), executor, limits, [])
            return {trial.number: trial.outcome.state for trial in trials}

        yield states


def test_a_trial_that_was_cut_off_runs_again_if_no_other_is_complete(states):
    assert states([Sleeps(0), Sleeps(0.4, score=1.0)], 0.2) == {0: "failed", 1: "complete"}


def test_after_the_deadline_trials_run_only_until_one_is_complete(states):
    tasks = [Sleeps(600), Sleeps(0, score=1.0), Sleeps(0, score=2.0)]
    assert states(tasks, 0, trial_seconds=2) == {0: "failed", 1: "complete"}
