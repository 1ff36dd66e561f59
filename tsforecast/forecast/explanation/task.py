"""Explains some of a study's series in a worker."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast.discovery.third_party import describe_error
from tsforecast.forecast.ensemble import FittedMember
from tsforecast.forecast.explanation.parts import Explanation, explain_series
from tsforecast.search.job import Job


@dataclass(frozen=True)
class ExplainTask:
    """A worker calls it with the job. It returns explanations, or else the error as a text."""

    series: Mapping[int, tuple[Sequence[FittedMember], Ints]]
    """By index: the fitted members, and how far from the series' end each row lies."""

    def __call__(self, job: Job) -> dict[int, Explanation] | str:
        try:
            return {index: _explain(job, index, *own) for index, own in self.series.items()}
        except Exception as error:
            return describe_error(error)


def _explain(job: Job, index: int, members: Sequence[FittedMember], steps: Ints) -> Explanation:
    statics = np.array([series.static for series in job.panel])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        gap = job.holdout.gap
        done = explain_series(members, job.data, index, statics, steps, gap, job.splits.max_lead)
    return replace(done, notes=(*done.notes, *dict.fromkeys(str(w.message) for w in caught)))
