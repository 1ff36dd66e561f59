"""The hooks that a plugin may implement, and what they are given."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import pluggy

from tsforecast._base.plugin import Plugin

GROUP = "tsforecast"

hookimpl = pluggy.HookimplMarker(GROUP)
_hookspec = pluggy.HookspecMarker(GROUP)


@dataclass(frozen=True)
class StudyInfo:
    """The running study, as hooks and callbacks see it.

    Attributes:
        name: The study's name.
        folder: The run's folder.
        metric: The name of the metric that the search optimises.
        higher_is_better: Whether the search maximises it.
        planned_trials: How many trials the budget allows, over all series.
    """

    name: str
    folder: Path
    metric: str
    higher_is_better: bool
    planned_trials: int


@dataclass(frozen=True)
class TrialInfo:
    """A finished trial of the study's model, as hooks and callbacks see it.

    Attributes:
        number: Its number in the trial table.
        params: Its hyperparameters.
        state: How it ended.
        score: Its validation score, or None unless it is complete.
        best_score: The best score of its search, up to and including this trial.
        seconds: How long it took.
        error: Why it failed, or on which series.
        series: With `tuning: each`, the id of the series that it is for.
        resumed: Whether it was read from the folder, and not run now.
        objectives: With several objectives, a complete trial's value of each, by name.
    """

    number: int
    params: dict[str, Any]
    state: Literal["complete", "failed", "pruned"]
    score: float | None
    best_score: float | None
    seconds: float
    error: str | None
    series: str | None
    resumed: bool
    objectives: dict[str, float] = field(default_factory=dict)


class _Specifications:
    @_hookspec
    def tsforecast_plugins(self) -> Iterable[type[Plugin]]:
        """Return the plugin classes that a distribution provides."""
        raise NotImplementedError

    @_hookspec
    def tsforecast_study_started(self, study: StudyInfo) -> None:
        """Called before the first trial of each run, resumed or not."""

    @_hookspec
    def tsforecast_trial_finished(self, study: StudyInfo, trial: TrialInfo) -> bool | None:
        """Called for each trial in order. Return True to end the search after this batch."""

    @_hookspec
    def tsforecast_study_finished(self, study: StudyInfo, result: Any) -> None:
        """Called with the `Result`, once its files are written."""


def manager_of(implementers: Iterable[object]) -> pluggy.PluginManager:
    """A manager that calls the implementers in order, and refuses unknown hooks and arguments."""
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(_Specifications)
    for index, implementer in enumerate(reversed(list(implementers))):
        manager.register(implementer, str(index))
    manager.check_pending()
    return manager


def hooks_of(implementer: object) -> set[str]:
    """The names of the hooks that a module or an object implements."""
    callers = manager_of([implementer]).get_hookcallers(implementer)
    return {caller.name for caller in callers or ()}
