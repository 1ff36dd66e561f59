"""Hyperparameter optimization for time-series forecasting."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tsforecast.output.forecaster import Forecaster
    from tsforecast.output.result import Result
    from tsforecast.output.saved_model import load_model
    from tsforecast.plugin.distributions import Choice, Float, Int, Log
    from tsforecast.plugin.errors import InputError, RunError
    from tsforecast.plugin.registry import register
    from tsforecast.study.api import Study
    from tsforecast.study.automatic import auto

__all__ = [
    "Choice",
    "Float",
    "Forecaster",
    "InputError",
    "Int",
    "Log",
    "Result",
    "RunError",
    "Study",
    "auto",
    "load_model",
    "register",
]

# Imported on first use, which keeps `tsforecast --help` and worker processes quick to start.
_HOMES = {
    **dict.fromkeys(("Choice", "Float", "Int", "Log"), "plugin.distributions"),
    **dict.fromkeys(("InputError", "RunError"), "plugin.errors"),
    "Forecaster": "output.forecaster",
    "Result": "output.result",
    "Study": "study.api",
    "auto": "study.automatic",
    "load_model": "output.saved_model",
    "register": "plugin.registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tsforecast' has no attribute '{name}'")
    return getattr(import_module(f"tsforecast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
