"""Where a panel is forecast from: in validation, on the holdout and for the final forecast.

Origins are times that all series of a frequency share, and the holdout begins at the same time in
every series. So the search sees nothing, in any series, that is later than that.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from tsforecast._base.arrays import Ints
from tsforecast._base.panel import by_seasons, shared_clock
from tsforecast._base.series import Series
from tsforecast.plugin.model import Plan

Count = Annotated[int, Field(ge=1, le=10**9)]

_SCHEME_LEAKS = {
    "loo": "Leave-one-out validation trains on rows from the future of each forecast.",
    "kfold": "K-fold validation trains on rows from the future of each forecast.",
    "in_sample": "The validation score is not out of sample: it includes the values fitted on.",
}


class Validation(BaseModel):
    """How trials are scored."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    scheme: Literal["rolling", "loo", "kfold", "in_sample"] = Field(
        "rolling", description="All but rolling are the papers' protocols, and marked as leaking."
    )
    origins: Count | None = Field(
        None, description="How many forecast origins. Default: from the series' length."
    )
    step: Count = Field(1, description="The stride: observations between origins.")
    horizon: Count | None = Field(
        None, description="Score trials on a shorter horizon than the study's, for very short data."
    )
    window: Literal["expanding", "sliding"] | Count = Field(
        "expanding",
        description="What each fit sees. expanding: all earlier values; sliding: as many as "
        "precede the first origin; or a number of values.",
    )
    gap: int = Field(
        0, ge=0, le=10**6, description="Periods skipped between an origin and its first forecast."
    )
    refit: Literal["model", "all", "never"] = Field(
        "model",
        description="What is refitted at each origin. model: the model alone; all: its transforms "
        "too; never: nothing.",
    )
    folds: int = Field(5, ge=2, le=10**6, description="For kfold: how many blocks of rows.")
    fit_fraction: float = Field(
        0.2, gt=0, le=1, description="For in_sample: the leading share that is fitted on."
    )
    min_length: Count | None = Field(
        None,
        description="The fewest values before any origin, so a short series may get fewer origins. "
        "Default, and at least: what the model needs.",
    )

    def leak(self) -> str | None:
        return _SCHEME_LEAKS.get(self.scheme)


@dataclass(frozen=True, eq=False)
class Split:
    """The origins of one stage. Series are given by their index in the panel."""

    origins: Mapping[int, Ints]
    """Ascending, and only for the series that have any."""
    stops: Ints
    """For each series of the panel, how many of its values this stage may see or score."""
    gap: int
    max_lead: int
    """The longest lead time that is forecast, the gap included."""
    fitted_lead: int
    """The one that models are fitted for."""
    refit: Literal["model", "all", "never"] = "never"
    cutoff: int | None = None
    """For a final split, the time up to which a global model learns from all series."""
    leads: Mapping[int, int] = field(default_factory=dict)
    """For a final split, each series' longest lead time. Closed days make some longer."""
    is_holdout: bool = False

    @classmethod
    def final(
        cls, collection: Sequence[Series], leads: Mapping[int, int], gap: int, fitted_lead: int
    ) -> Self:
        """From the ends of the series that `leads` names."""
        lengths = np.array([len(series) for series in collection])
        origins = {index: lengths[index : index + 1] for index in sorted(leads)}
        cutoff = max(int(series.clock[-1]) for series in collection)
        return cls(origins, lengths, gap, max(leads.values()), fitted_lead, "never", cutoff, leads)

    @property
    def is_final(self) -> bool:
        return bool(self.leads)

    def only(self, indexes: Collection[int]) -> Self:
        """For those of these series that have origins."""
        kept = [index for index in sorted(indexes) if index in self.origins]
        leads = {index: self.leads[index] for index in kept} if self.leads else {}
        return replace(self, origins={index: self.origins[index] for index in kept}, leads=leads)

    def plan(self, index: int, window: int | None) -> Plan:
        return Plan(self.origins[index], self.max_lead, self.refit, window)

    def rows(self) -> tuple[Ints, Ints, Ints]:
        """For each series and origin: the series, the origin, and the series' first origin."""
        counts = [len(origins) for origins in self.origins.values()]
        series = np.repeat(np.array(list(self.origins), dtype=np.int64), counts)
        origins = np.concatenate([np.empty(0, np.int64), *self.origins.values()])
        return series, origins, origins[np.searchsorted(series, series)]


@dataclass(frozen=True)
class Splits:
    """A study's validation and holdout, with every default settled."""

    horizon: int
    holdout: int
    validation: Validation
    min_length: int
    """The fewest values that every point of the search space can be fitted on."""

    @property
    def max_lead(self) -> int:
        """The longest lead time that is forecast: the gap plus the horizon."""
        return self.validation.gap + self.horizon

    @property
    def validation_max_lead(self) -> int:
        return self.validation.gap + min(self.validation.horizon or self.horizon, self.horizon)

    @property
    def validation_span(self) -> int:
        """How many observations the validation forecasts cover."""
        return (
            (self.validation.origins or 1) - 1
        ) * self.validation.step + self.validation_max_lead

    def window(self, searched_length: int) -> int | None:
        """How many values a fit uses, of a series that has this many before the holdout."""
        window = self.validation.window
        if window == "sliding":
            return max(searched_length - self.validation_span, self.min_length)
        return None if window == "expanding" else window

    def of_panel(
        self, collection: Sequence[Series], sample: Sequence[Series] = ()
    ) -> tuple[Split, Split]:
        """The validation and the holdout.

        A series that is short gets fewer origins, and one that has ended gets only those at which
        it still ran. If there is a `sample`, its series decide the times.
        """
        times = self._times_by_seasons(collection) | self._times_by_seasons(sample)
        gap = self.validation.gap
        searched = np.zeros(len(collection), dtype=np.int64)
        validation = {}
        holdout = {}
        for index, series in enumerate(collection):
            positions = np.searchsorted(series.clock, times[series.seasons])
            start = searched[index] = positions[-1]
            origins = positions[:-1]
            origins = origins[(origins >= self.min_length) & (origins + gap < start)]
            if len(origins):
                validation[index] = np.unique(origins)
            stop = min(start + self.holdout - self.max_lead + 1, len(series) - gap)
            if self.holdout and 1 <= start < stop:
                holdout[index] = np.arange(start, stop)
        lengths = np.array([len(series) for series in collection])
        max_lead = self.validation_max_lead
        refit = self.validation.refit
        return (
            Split(validation, searched, gap, max_lead, self.max_lead, refit),
            Split(holdout, lengths, gap, self.max_lead, self.max_lead, refit, is_holdout=True),
        )

    def _times_by_seasons(self, collection: Sequence[Series]) -> dict[tuple[int, ...], Ints]:
        """The time of the first value after each validation origin, then the holdout's start.

        The commonest frequency decides that start for all, since one search serves them all.
        """
        times = {}
        start = None
        for group in by_seasons(collection):
            clock = shared_clock(group, self.max_lead)
            if start is None or not self.holdout:
                start = clock[-min(self.holdout, len(clock))] if self.holdout else clock[-1] + 1
            last = int(np.searchsorted(clock, start)) - self.validation_max_lead
            count = max(min(self.validation.origins or 1, last // self.validation.step + 1), 0)
            positions = last - self.validation.step * np.arange(count)[::-1]
            times[group[0].seasons] = np.append(clock[positions], start)
        return times
