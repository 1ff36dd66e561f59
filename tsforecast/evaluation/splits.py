"""Where a series is forecast from, in validation and on the holdout."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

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

    def validation_plan(self, length: int) -> Plan | None:
        """`length` leaves out the holdout. A short series gets fewer origins, or no plan."""
        last, step = length - self.validation_max_lead, self.validation.step
        count = min(self.validation.origins or 1, (last - self.min_length) // step + 1)
        if count < 1:
            return None
        plan = self._plan(last - step * np.arange(count)[::-1], length)
        return replace(plan, horizon=self.validation_max_lead)

    def holdout_plan(self, length: int) -> Plan | None:
        """Every origin in the holdout with a whole horizon after it. `length` includes it."""
        start = length - self.holdout
        if self.holdout == 0 or start < 1:
            return None
        return self._plan(np.arange(start, length - self.max_lead + 1), start)

    def final_plan(self, length: int) -> Plan:
        return self._plan(np.array([length]), length - self.holdout)

    def _plan(self, origins: np.ndarray, searched_length: int) -> Plan:
        window = self.validation.window
        if window == "sliding":
            span = ((self.validation.origins or 1) - 1) * self.validation.step
            window = max(searched_length - self.validation_max_lead - span, self.min_length)
        size = None if isinstance(window, str) else window
        return Plan(origins, self.max_lead, self.validation.refit, size)
