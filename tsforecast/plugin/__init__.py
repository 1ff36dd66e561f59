"""All that a plugin imports: the contracts, and the helpers that run models inside models."""

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.cache import remember
from tsforecast._base.days import Days
from tsforecast._base.errors import InputError
from tsforecast._base.fit_log import log_metric
from tsforecast._base.memory import available_memory
from tsforecast._base.notes import note
from tsforecast._base.panel import Panel
from tsforecast._base.saved import Saved
from tsforecast._base.series import Column, Series
from tsforecast.discovery.hooks import StudyInfo, TrialInfo, hookimpl
from tsforecast.discovery.registry import plugins_in
from tsforecast.plugin.decomposition import Decomposition
from tsforecast.plugin.estimators import WrapsEstimators
from tsforecast.plugin.kernel import Kernel
from tsforecast.plugin.lag_model import LagModel
from tsforecast.plugin.metric import Metric, PanelLosses
from tsforecast.plugin.model import Fitted, Model, PanelModel, Plan, Suggestions
from tsforecast.plugin.parameters import param
from tsforecast.plugin.preset import Preset, Profile
from tsforecast.plugin.ranges import Choice, Dimension, Float, Int, Log, Point, Space
from tsforecast.plugin.regressor import Regressor, Spans
from tsforecast.plugin.running import (
    backtest_model,
    fit_model,
    required_context,
    required_length,
    settle_model,
)
from tsforecast.plugin.size import size_of
from tsforecast.plugin.strategy import Search, Strategy
from tsforecast.plugin.transform import FittedTransform, Pointwise, Transform
from tsforecast.plugin.zero_shot import Window, ZeroShotModel

__all__ = [
    "Bools",
    "Choice",
    "Column",
    "Days",
    "Decomposition",
    "Dimension",
    "Fitted",
    "FittedTransform",
    "Float",
    "Floats",
    "InputError",
    "Int",
    "Ints",
    "Kernel",
    "LagModel",
    "Log",
    "Metric",
    "Model",
    "Panel",
    "PanelLosses",
    "PanelModel",
    "Plan",
    "Point",
    "Pointwise",
    "Preset",
    "Profile",
    "Regressor",
    "Saved",
    "Search",
    "Series",
    "Space",
    "Spans",
    "Strategy",
    "StudyInfo",
    "Suggestions",
    "Transform",
    "TrialInfo",
    "Window",
    "WrapsEstimators",
    "ZeroShotModel",
    "available_memory",
    "backtest_model",
    "fit_model",
    "hookimpl",
    "log_metric",
    "note",
    "param",
    "plugins_in",
    "remember",
    "required_context",
    "required_length",
    "settle_model",
    "size_of",
]
