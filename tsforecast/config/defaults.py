"""Fits the holdout and the origins to the data, or says why they cannot fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from tsforecast._base.series import Series
from tsforecast.config.parser import Spec
from tsforecast.evaluation.splits import Layout, Validation
from tsforecast.plugin.lag_model import LagModel
from tsforecast.plugin.ranges import Point
from tsforecast.plugin.running import required_length
from tsforecast.space.corners import corners, extremes, highest_corner
from tsforecast.space.errors import KeyPath, SettingError, at
from tsforecast.space.tree import Node

_DEFAULT_SHARE = 0.2
_MOST_DEFAULT_ORIGINS, _MOST_DEFAULT_HOLDOUT_ORIGINS = 50, 200
MANY_SERIES, _ORIGINS_FOR_MANY = 20, 3


@dataclass(frozen=True)
class _Demand:
    values: int
    path: KeyPath
    causes: list[str]


def default_holdout(length: int, reach: int, series_count: int) -> int:
    share = min(int(_DEFAULT_SHARE * length), reach - 1 + _MOST_DEFAULT_HOLDOUT_ORIGINS)
    return reach if series_count >= MANY_SERIES else max(reach, share)


def settle_layout(spec: Spec, collection: Sequence[Series]) -> Layout:
    keys, validation = spec.keys, spec.keys.validation
    reach = keys.horizon + validation.gap
    lengths = [len(series) for series in collection]
    typical, many = int(np.median(lengths)), len(lengths) >= MANY_SERIES
    trees: list[tuple[KeyPath, Node]] = [(("model",), spec.model)]
    trees += [(("baselines", i), tree) for i, tree in enumerate(spec.baselines.values())]
    trees += [(("ensemble", "partners", i), tree) for i, tree in enumerate(spec.partners.values())]
    demands = [_demand(tree, path, collection[0].season, reach) for path, tree in trees]
    demand = max(demands, key=lambda each: each.values)

    holdout = keys.holdout
    if holdout is None:
        holdout = default_holdout(typical, reach, len(lengths))
    elif isinstance(holdout, float):
        holdout = max(round(holdout * typical), 1)
    if 0 < holdout < reach:
        raise SettingError(
            ("holdout",),
            f"A holdout of {holdout} cannot hold a forecast that reaches {reach} steps ahead. "
            f"Raise it to {reach}, or set it to 0 for none.",
        )
    if validation.origins is None:
        searched, tried = typical - holdout, Layout(keys.horizon, 0, validation, 0).validation_reach
        room = min(int(_DEFAULT_SHARE * searched) - 1, searched - tried - demand.values)
        most = _ORIGINS_FOR_MANY if many else _MOST_DEFAULT_ORIGINS
        origins = min(max(room // validation.step + 1, 1), most)
        validation = validation.model_copy(update={"origins": origins})

    layout = Layout(keys.horizon, holdout, validation, demand.values)
    _check_scheme(spec.model, validation, reach)
    _check_length(layout, demand, lengths)
    return layout


def takes_scheme(tree: Node, validation: Validation) -> bool:
    if validation.scheme not in ("loo", "kfold"):
        return True
    models = (_built(tree, point) for point in corners(tree.space()))
    return all(model is None or isinstance(model, LagModel) for model in models)


def _built(tree: Node, point: Point) -> object | None:
    try:
        model: object = tree.build(point)
    except ValidationError:  # such a point is a failed trial, and asks nothing of the data
        return None
    return model


def _demand(tree: Node, path: KeyPath, season: int, reach: int) -> _Demand:
    def needed(point: Point) -> int:
        return (
            1 if _built(tree, point) is None else required_length(tree.build(point), season, reach)
        )

    space = tree.space()
    with at(path):
        worst = highest_corner(space, needed)
        most, everywhere = needed(worst), {d.name: extremes(d)[0] for d in space.dimensions} | worst
        causes = [
            f"{d.name} (up to {worst[d.name]})"
            for d in space.dimensions
            if d.name in worst
            and not isinstance(worst[d.name], str)
            and needed(space.active(everywhere | {d.name: extremes(d)[-1]})) < most
        ]
    return _Demand(most, path, causes)


def _check_scheme(tree: Node, validation: Validation, reach: int) -> None:
    path, scheme = ("validation", "scheme"), validation.scheme
    if not takes_scheme(tree, validation):
        raise SettingError(
            path, f"{scheme} holds out rows, so it takes only lag models, such as svr and lssvm."
        )
    if scheme in ("loo", "kfold") and validation.gap:
        raise SettingError(path, f"{scheme} scores one step ahead, so it takes no gap.")


def _check_length(layout: Layout, demand: _Demand, lengths: list[int]) -> None:
    validation, longest = layout.validation, max(lengths)
    lower = ", ".join(demand.causes) or "the model's lags or orders"
    if isinstance(validation.window, int) and validation.window < demand.values:
        raise SettingError(
            ("validation", "window"),
            f"The model needs {demand.values} points to fit on. Raise the window, or lower "
            f"{lower}.",
        )
    fitted_on = int(validation.fit_fraction * (longest - layout.holdout))
    if validation.scheme == "in_sample" and fitted_on < demand.values:
        raise SettingError(
            ("validation", "fit_fraction"),
            f"This leaves {max(fitted_on, 0)} points to fit on, and the model needs "
            f"{demand.values}. Raise it, or lower {lower}.",
        )
    # Among many series the short ones get fewer origins, so only the longest must have them all.
    span = ((validation.origins or 1) - 1) * validation.step + layout.validation_reach
    needed = demand.values + span + layout.holdout
    if longest < needed:
        raise SettingError(
            demand.path,
            f"The {'longest ' if len(lengths) > 1 else ''}series is too short: it has {longest} "
            f"points, and {needed} are needed ({demand.values} to fit on, {span} for "
            f"{validation.origins} validation origins with a horizon of {layout.horizon}, and "
            f"{layout.holdout} for the holdout). Lower {lower}, validation.origins, holdout or "
            "horizon.",
        )
