"""Makes a metric of a plain function."""

import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.series import Series
from tsforecast.discovery.registry import default_registry
from tsforecast.discovery.third_party import is_third_party
from tsforecast.plugin.metric import Metric

_ACTUAL_NAMES = ("actual", "actuals", "y_true", "y", "true", "truth", "target", "observed")
_FORECAST_NAMES = ("forecast", "forecasts", "y_pred", "y_hat", "yhat", "pred", "preds", "predicted")


class FunctionMetric(Metric):
    """The base of the classes that `metric_from` makes."""

    function: ClassVar[Callable[..., Any]]
    takes_history: ClassVar[bool]
    has_direction: ClassVar[bool]
    """Whether the user gave `higher_is_better`."""

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        return float(self._call(actual, forecast, history).mean())

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats | None:
        values = self._call(actual, forecast, history)
        return values if values.ndim else None

    def check_direction(self, actual: Floats, forecast: Floats, history: Series) -> None:
        """Refuse to minimise a function, such as R², that is higher for a perfect forecast."""
        if self.has_direction:
            return
        naive = self.score(actual, forecast, history)
        with np.errstate(all="ignore"), suppress(ArithmeticError):  # as in 1 / error, at no error
            perfect = self.score(actual, actual, history)
            if perfect > naive:
                raise InputError(
                    f"The search would minimise {self.name}, but a perfect forecast scores "
                    f"{perfect:.4g} and the naive one {naive:.4g}. Say which way is better: "
                    '{"name": function, "higher_is_better": True}, or False.'
                )

    def _call(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        extra = {"history": history} if self.takes_history else {}
        given = type(self).function(actual.copy(), forecast.copy(), **extra)
        values = np.asarray(given)
        if values.dtype.kind not in "biuf" or values.shape not in ((), actual.shape):
            found = f"shape {values.shape}" if values.dtype.kind in "biuf" else type(given).__name__
            raise InputError(
                f"The function {self.name} must return a number, or one for each of the "
                f"{len(actual)} forecasts, not {found}."
            )
        return values.astype(np.float64)


def metric_from(function: Callable[..., Any], higher_is_better: object = None) -> type[Metric]:
    """An unregistered metric class, which workers get by value as they do a notebook's."""
    if not isinstance(higher_is_better, bool | None):
        raise InputError(f"higher_is_better is True or False, not {higher_is_better!r}.")
    inner = function.func if isinstance(function, partial) else function
    name = getattr(inner, "__name__", type(inner).__name__)
    if not re.fullmatch(r"\w+", name):
        name = "custom"
    elif any(entry.plugin.name == name for entry in default_registry().entries("metric")):
        name = f"custom_{name}"  # the holdout is scored by the registered one too
    module = getattr(inner, "__module__", None)
    namespace = {
        # A module of the user's makes resuming and cluster workers check the code.
        "__module__": module if is_third_party(module, ()) else "__main__",
        "__qualname__": f"{name}.<metric>",
        "name": name,
        "function": staticmethod(function),
        "takes_history": _takes_history(function, name),
        "higher_is_better": bool(higher_is_better),
        "has_direction": higher_is_better is not None,
    }
    return type(name, (FunctionMetric,), namespace)


def _takes_history(function: Callable[..., Any], name: str) -> bool:
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return False
    takes = "history" in signature.parameters
    try:
        signature.bind(None, None, **({"history": None} if takes else {}))
    except TypeError:
        raise InputError(
            "A function that is a metric takes (actual, forecast) or (actual, forecast, history), "
            f"and {name} takes {signature}. Fix other arguments with functools.partial."
        ) from None
    names = list(signature.parameters)
    if len(names) > 1 and names[0] in _FORECAST_NAMES and names[1] in _ACTUAL_NAMES:
        raise InputError(
            f"A function that is a metric gets the actual values first, and {name} takes "
            f"{signature}. Swap {names[0]} and {names[1]}."
        )
    return takes
