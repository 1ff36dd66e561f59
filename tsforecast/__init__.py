"""Hyperparameter optimization for time-series forecasting."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tsforecast._base.version import VERSION

if TYPE_CHECKING:
    from tsforecast._auto import auto
    from tsforecast._base.errors import InputError, RunError
    from tsforecast._embed import Embeddings, embed
    from tsforecast.comparison.compare import compare
    from tsforecast.comparison.result import Comparison
    from tsforecast.deployment.monitoring import Monitoring, monitor
    from tsforecast.deployment.retuning import Retuning, retune
    from tsforecast.discovery.registry import register
    from tsforecast.forecast.forecaster import Forecaster, load_model
    from tsforecast.plugin.ranges import Choice, Float, Int, Log
    from tsforecast.results.result import Result
    from tsforecast.study import Study

__version__ = VERSION

__all__ = [
    "Choice",
    "Comparison",
    "Embeddings",
    "Float",
    "Forecaster",
    "InputError",
    "Int",
    "Log",
    "Monitoring",
    "Result",
    "Retuning",
    "RunError",
    "Study",
    "auto",
    "compare",
    "embed",
    "load_model",
    "monitor",
    "register",
    "retune",
]

# Imported on first use, which keeps `tsforecast --help` and worker processes quick to start.
_HOMES = {
    **dict.fromkeys(("Choice", "Float", "Int", "Log"), "plugin.ranges"),
    **dict.fromkeys(("InputError", "RunError"), "_base.errors"),
    **dict.fromkeys(("Embeddings", "embed"), "_embed"),
    **dict.fromkeys(("Monitoring", "monitor"), "deployment.monitoring"),
    **dict.fromkeys(("Retuning", "retune"), "deployment.retuning"),
    "Comparison": "comparison.result",
    "Forecaster": "forecast.forecaster",
    "Result": "results.result",
    "Study": "study",
    "auto": "_auto",
    "compare": "comparison.compare",
    "load_model": "forecast.forecaster",
    "register": "discovery.registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tsforecast' has no attribute '{name}'")
    return getattr(import_module(f"tsforecast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
