"""Tells the plugins' hooks and the user's callbacks how a study is going."""

import difflib
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pluggy import PluginValidationError

from tsforecast._base.errors import InputError
from tsforecast.discovery.hooks import StudyInfo, TrialInfo, hookimpl, hooks_of, manager_of
from tsforecast.discovery.registry import default_registry
from tsforecast.space.errors import shown

_EVENTS = {"study_started": 1, "trial_finished": 2, "study_finished": 2}  # argument counts


class Callbacks:
    """Those of one run. Whatever they raise passes through, and ends the run."""

    def __init__(self, given: object = ()) -> None:
        listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        implementers = [_implementer(each) for each in listed if each is not None]
        self._hook = manager_of([*default_registry().listeners.values(), *implementers]).hook
        self._stops: dict[tuple[str | None, int], bool] = {}

    def study_started(self, study: StudyInfo) -> None:
        self._study = study
        self._hook.tsforecast_study_started(study=study)

    def trial_finished(self, trial: TrialInfo) -> bool:
        """Whether one of them asks to stop. A search that starts over repeats no call."""
        key = (trial.series, trial.number)
        if key not in self._stops:
            replies = self._hook.tsforecast_trial_finished(study=self._study, trial=trial)
            # Only True counts: a callback that logs may return anything, such as a byte count.
            self._stops[key] = any(reply is True or reply is np.True_ for reply in replies)
        return self._stops[key]

    def study_finished(self, result: object) -> None:
        self._hook.tsforecast_study_finished(study=self._study, result=result)


class _Adapter:
    """Presents functions, by the name of their event, as a plugin."""

    def __init__(self, functions: dict[str, Callable[..., Any]]) -> None:
        self._functions = {
            event: (function, _arguments_taken(function, event))
            for event, function in functions.items()
        }

    @hookimpl
    def tsforecast_study_started(self, study: StudyInfo) -> None:
        self._call("study_started", study)

    @hookimpl
    def tsforecast_trial_finished(self, study: StudyInfo, trial: TrialInfo) -> Any:
        return self._call("trial_finished", study, trial)

    @hookimpl
    def tsforecast_study_finished(self, study: StudyInfo, result: object) -> None:
        self._call("study_finished", study, result)

    def _call(self, event: str, *arguments: object) -> Any:
        if event not in self._functions:
            return None
        function, taken = self._functions[event]
        return function(*arguments[-taken:])


def _implementer(given: object) -> object:
    if isinstance(given, type):
        raise InputError(f"callbacks: give an object, {given.__name__}(), and not its class.")
    try:
        if hooks_of(given):
            return given
    except PluginValidationError as error:
        raise InputError(f"callbacks: {error}") from None
    _refuse_misspelt_methods(given)
    methods = {event: getattr(given, event) for event in _EVENTS if hasattr(given, event)}
    if methods:
        return _Adapter(methods)
    if callable(given):
        return _Adapter({"trial_finished": given})
    raise InputError(
        "callbacks: each is a function of a trial, or an object with one of the methods "
        f"{', '.join(_EVENTS)}, not {shown(given)}."
    )


def _refuse_misspelt_methods(given: object) -> None:
    """One such as `trial_finish` or `on_trial_finished` would never be called."""
    methods = [name for name in dir(type(given)) if not name.startswith("_")]
    others = [name for name in methods if name not in _EVENTS]
    for event in (event for event in _EVENTS if not hasattr(given, event)):
        for name in difflib.get_close_matches(event, others, cutoff=0.88):
            if inspect.isfunction(getattr(type(given), name)):
                raise InputError(
                    f"callbacks: {type(given).__name__}.{name} would never be called. Name it "
                    f"{event}, or if it is no callback, _{name}."
                )


def _arguments_taken(function: Callable[..., Any], event: str) -> int:
    """A function that can do with the last argument alone gets only that."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return 1
    for count in range(1, _EVENTS[event] + 1):
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return count
    last = {"trial_finished": "trial", "study_finished": "result"}.get(event)
    takes = f"({last}) or (study, {last})" if last else "(study)"
    raise InputError(f"callbacks: one for {event} takes {takes}, not {signature}.")
