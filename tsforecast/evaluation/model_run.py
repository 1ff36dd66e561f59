"""`ModelRun`: what one model gave on one split of a panel, and why it failed where it did."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Self

import numpy as np
from pydantic import ValidationError

from tsforecast._base.errors import InputError
from tsforecast.discovery.third_party import plugin_line
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.splits import Split
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.plugin.model import Fitted
from tsforecast.space.fields import reason_of


class Cause(Enum):
    """Why a model has no forecast for a series."""

    TOO_SHORT = auto()
    CONSTANT = auto()
    EXPLODES = auto()
    REFUSED = auto()
    """It raised an InputError."""
    ERROR = auto()
    OUT_OF_MEMORY = auto()
    LOST = auto()
    """Its worker died."""
    OUT_OF_TIME = auto()


@dataclass(frozen=True)
class SeriesFailure:
    cause: Cause
    text: str

    @classmethod
    def of(cls, error: Exception) -> Self:
        cause = Cause.REFUSED if isinstance(error, InputError) else Cause.ERROR
        cause = Cause.OUT_OF_MEMORY if isinstance(error, MemoryError) else cause
        return cls(cause, describe_failure(error))


def describe_failure(error: BaseException) -> str:
    """One line on why a model failed. For an unexpected error it names the plugin's own line."""
    if isinstance(error, ValidationError):
        return reason_of(error)
    expected = isinstance(error, InputError)
    text = str(error) if expected else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:500] + ("" if expected else plugin_line(error))


TOO_SHORT = SeriesFailure(Cause.TOO_SHORT, "too short")
CONSTANT = SeriesFailure(Cause.CONSTANT, "constant")
EXPLODES = SeriesFailure(Cause.EXPLODES, "its forecast is many times beyond all history")
BLANK_PLAN = SeriesFailure(Cause.REFUSED, "The plan has blanks. Make it one of ensemble.partners.")
OUT_OF_TIME = SeriesFailure(Cause.OUT_OF_TIME, "the study's seconds ran out")


@dataclass(frozen=True)
class ModelRun:
    """One model on one split. Each series has either rows in `backtest` or a failure."""

    backtest: Backtest
    failures: Mapping[int, SeriesFailure] = field(default_factory=dict)
    fits: Mapping[int, Fitted] = field(default_factory=dict)
    """Of a run from the series' ends, by index."""
    seconds: float = 0.0
    before_failures: tuple[Backtest, ...] = ()
    """On the holdout, the rows of failed series from the origins before the first that failed."""

    @classmethod
    def failed(cls, split: Split, failures: Mapping[int, SeriesFailure]) -> Self:
        """A run without any forecast."""
        no_rows = np.empty(0, dtype=np.int64)
        nothing = np.empty((0, split.max_lead - split.gap))
        return cls(Backtest(no_rows, no_rows, no_rows, nothing, nothing, split.gap), failures)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One run from those of different series."""
        return cls(
            Backtest.joined([part.backtest for part in parts]),
            {index: why for part in parts for index, why in part.failures.items()},
            {index: fitted for part in parts for index, fitted in part.fits.items()},
            sum(part.seconds for part in parts),
            tuple(rows for part in parts for rows in part.before_failures),
        )

    def without(self, failures: Mapping[int, SeriesFailure]) -> Self:
        """The same run, with these series counted as failed."""
        if not failures:
            return self
        return replace(
            self,
            backtest=self.backtest.take(~np.isin(self.backtest.series, list(failures))),
            failures={**failures, **self.failures},
            fits={index: fitted for index, fitted in self.fits.items() if index not in failures},
        )

    def without_explosions(
        self, data: CleanedPanel, among: Collection[int], widths: float = 1
    ) -> Self:
        """Count a forecast as failed if it misses the plausible range by so many of its widths.

        Otherwise it would ruin an average, and decide the model's score for all other series.
        """
        backtest = self.backtest
        low, high = backtest.plausible_ranges(data)
        width = widths * (high - low)
        is_wild = (backtest.forecasts < low - width) | (backtest.forecasts > high + width)
        wild = set(backtest.series[is_wild.any(axis=1)].tolist()).intersection(among)
        return self.without(dict.fromkeys(wild, EXPLODES))

    @property
    def until_failures(self) -> Backtest:
        """Its rows, and those of the failed series before the origin that failed."""
        return Backtest.joined([self.backtest, *self.before_failures])

    @property
    def is_cut_off(self) -> bool:
        return OUT_OF_TIME in self.failures.values()
