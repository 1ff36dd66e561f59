"""The metric contract."""

from abc import abstractmethod
from typing import ClassVar

from tsforecast._base.arrays import Floats
from tsforecast._base.series import Series
from tsforecast.plugin.parameters import Contract


class Metric(Contract):
    """A measure of forecast accuracy. Define `score`.

    A metric scores one series. The score of many series is the mean of their scores.

    Attributes:
        higher_is_better: Set it to True if the search should maximise the score.
        error_power: Significance tests and ensemble weights use absolute errors raised to this
            power. Set it to 2 for a metric of squared errors.

    Example:
        >>> import numpy as np
        >>> from tsforecast.plugin import Metric, Series
        >>> class MaxError(Metric):
        ...     name = "max_error"
        ...
        ...     def score(self, actual, forecast, history):
        ...         return float(np.abs(actual - forecast).max())
        >>> MaxError().score(np.array([4.0, 6.0]), np.array([5.0, 3.0]), Series.of([1, 2]))
        3.0
    """

    kind = "metric"

    higher_is_better: ClassVar[bool] = False
    error_power: ClassVar[int] = 1

    @abstractmethod
    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        """Score the forecasts of one series.

        Args:
            actual: The true values of all origins and lead times together, shaped (n,).
            forecast: The forecasts of those values, shaped (n,).
            history: The series before the first origin, for metrics that need a scale.

        Returns:
            The score.

        Raises:
            InputError: The metric is undefined for these actual values. Give the reason.
        """
