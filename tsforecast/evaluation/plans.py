"""The blanks of the model `column`, a plan. They count in no score, and in no ensemble's mean."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Floats, runs
from tsforecast._base.errors import InputError
from tsforecast._base.messages import quote
from tsforecast._base.panel import Panel
from tsforecast.evaluation.backtest import Backtest, combine
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.plugin.model import Model
from tsforecast.space.tree import Node, PluginNode, name_of

COLUMN = "column"  # the model's name, and that of its parameter
LAST_RESORT = 1e-15  # of a plan's weight at a blank, where it counts only if it is alone


def plan_name(model: Model) -> str:
    """The header of the column that a model reads, or "" for any other model."""
    return str(getattr(model, COLUMN)) if name_of(type(model)) == COLUMN else ""


def plan_names(tree: Node) -> list[str]:
    """Those of all the models in a tree."""
    if isinstance(tree, PluginNode) and name_of(tree.plugin) == COLUMN:
        given = tree.entries[COLUMN]
        return [str(option.written()) for option in given.children() or [given]]
    return [name for child in tree.children() for name in plan_names(child)]


def planned(name: str, backtest: Backtest, panel: Panel) -> Floats:
    """A plan at the times of a backtest's forecasts. NaN where it is blank."""
    cells = np.empty(backtest.forecasts.shape)
    for index, rows in runs(backtest.series):
        cells[rows] = panel[index].plan_at(name, backtest.positions[rows])
    return cells


def where_given(model: Model, backtest: Backtest, panel: Panel) -> Backtest:
    """The backtest, scored only where the model has a forecast of its own."""
    if not plan_name(model):
        return backtest
    is_blank = np.isnan(planned(plan_name(model), backtest, panel))
    return replace(backtest, actual=np.where(is_blank, np.nan, backtest.actual))


def combine_models(
    models: Sequence[Model],
    backtests: Sequence[Backtest],
    weights: Sequence[Floats],
    data: CleanedPanel,
) -> Backtest:
    """As `combine`. Where a plan is blank, the other members share its weight."""
    backtests = list(backtests)
    weights = list(weights)
    for position, name in enumerate(map(plan_name, models)):
        if name:
            filled = backtests[position]
            is_blank = np.isnan(planned(name, filled, data.panel))
            given, standing_in = np.where([~is_blank, is_blank], filled.forecasts, np.nan)
            backtests[position] = replace(filled, forecasts=given)
            backtests.append(replace(filled, forecasts=standing_in))
            weights.append(weights[position] * LAST_RESORT)
    return combine(backtests, weights, data)


def require_future(names: Sequence[str], panel: Panel, max_lead: int) -> None:
    """Without any future of its plan, an ensemble is not the one that was scored and calibrated."""
    for name in filter(None, names):
        ahead = (series.plan_at(name, len(series) + np.arange(max_lead)) for series in panel)
        if all(np.isnan(cells).all() for cells in ahead):
            raise InputError(
                f"The plan {quote(name)} is part of the model, and has no future. Add a row for "
                "each time to forecast, with the plan filled in and the value empty."
            )
