"""Explains some of a study's series in a worker."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast.discovery.third_party import describe_error
from tsforecast.forecast.ensemble import FittedMember
from tsforecast.forecast.explanation.parts import Explanation, explain_series
from tsforecast.problem import Problem


@dataclass(frozen=True)
class ExplainTask:
    """A worker calls it with the problem. It returns explanations, or else the error as a text."""

    series: Mapping[int, tuple[Sequence[FittedMember], Ints]]
    """By index: the fitted members, and how far from the series' end each row lies."""

    def plugins(self, problem: Problem) -> set[type]:
        models = (member.model for members, _ in self.series.values() for member in members)
        return {type(part) for model in models for part in model.walk()}

    def __call__(self, problem: Problem) -> dict[int, Explanation] | str:
        try:
            return {
                index: _explain(problem, index, members, steps)
                for index, (members, steps) in self.series.items()
            }
        except Exception as error:
            return describe_error(error)


def _explain(
    problem: Problem, index: int, members: Sequence[FittedMember], steps: Ints
) -> Explanation:
    statics = np.array([series.static for series in problem.panel])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        gap = problem.holdout.gap
        done = explain_series(
            members, problem.data, index, statics, steps, gap, problem.splits.max_lead
        )
    return replace(done, notes=(*done.notes, *dict.fromkeys(str(w.message) for w in caught)))
