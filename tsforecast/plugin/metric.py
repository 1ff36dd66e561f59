"""The metric contract."""

from abc import abstractmethod
from typing import ClassVar

from tsforecast._base.arrays import Floats
from tsforecast._base.series import Series
from tsforecast.plugin.parameters import Contract


class Metric(Contract):
    """Scores one series' forecasts. The score of many series is the mean of theirs."""

    kind = "metric"

    higher_is_better: ClassVar[bool] = False
    error_power: ClassVar[int] = 1
    """Significance tests compare absolute errors to this power."""

    @abstractmethod
    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        """Score flat arrays of equal length. `history` is the series before the first origin.

        Raise InputError, with the reason, where the metric is undefined for these actual values.
        """
