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
    step: Count = Field(1, description="Observations between origins.")
    horizon: Count | None = Field(
        None, description="Score trials on fewer steps than the study's, for very short data."
    )
    window: Literal["expanding", "sliding"] | Count = Field(
        "expanding",
        description="sliding keeps the length before the first origin; a number gives the length.",
    )
    gap: int = Field(
        0, ge=0, le=10**6, description="Steps skipped between an origin and the first one scored."
    )
    refit: Literal["model", "all", "never"] = Field(
        "model",
        description="What is refitted at each origin: the model, transforms too, or nothing.",
    )
    folds: int = Field(5, ge=2, le=10**6, description="For kfold: how many blocks of rows.")
    fit_fraction: float = Field(
        0.2, gt=0, le=1, description="For in_sample: the leading share that is fitted on."
    )

    def leak(self) -> str | None:
        return _SCHEME_LEAKS.get(self.scheme)


@dataclass(frozen=True)
class Layout:
    """A study's validation and holdout, with every default settled."""

    horizon: int
    holdout: int
    validation: Validation
    fewest_values: int
    """What the most demanding point of the space needs to fit on."""

    @property
    def reach(self) -> int:
        return self.validation.gap + self.horizon

    @property
    def validation_reach(self) -> int:
        return self.validation.gap + min(self.validation.horizon or self.horizon, self.horizon)

    def validation_plan(self, length: int) -> Plan | None:
        """For a series of this length before the holdout. A short one gets fewer origins."""
        last, step = length - self.validation_reach, self.validation.step
        count = min(self.validation.origins or 1, (last - self.fewest_values) // step + 1)
        if count < 1:
            return None
        plan = self._plan(last - step * np.arange(count)[::-1], length)
        return replace(plan, horizon=self.validation_reach)

    def holdout_plan(self, length: int) -> Plan | None:
        """For a series of this whole length: every origin whose horizon fits."""
        start = length - self.holdout
        if self.holdout == 0 or start < 1:
            return None
        return self._plan(np.arange(start, length - self.reach + 1), start)

    def final_plan(self, length: int) -> Plan:
        return self._plan(np.array([length]), length - self.holdout)

    def _plan(self, origins: np.ndarray, searched_length: int) -> Plan:
        window = self.validation.window
        if window == "sliding":
            span = ((self.validation.origins or 1) - 1) * self.validation.step
            window = max(searched_length - self.validation_reach - span, self.fewest_values)
        size = None if isinstance(window, str) else window
        return Plan(origins, self.reach, self.validation.refit, size)
