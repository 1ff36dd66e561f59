"""Adds the models of `auto`'s `include` to a preset's portfolio, at a size that it can afford."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast._base.notes import note
from tsforecast.config.document import Document
from tsforecast.config.split_sizes import usual_origins
from tsforecast.data.sampling import MOST_UNSAMPLED
from tsforecast.evaluation.significance import fewest_origins
from tsforecast.evaluation.splits import Validation
from tsforecast.plugin import Model, Profile, ZeroShotModel
from tsforecast.plugin.zero_shot import window_of
from tsforecast.space.parser import labels_of, parse_tree
from tsforecast.space.tree import Node, PluginNode, name_of

_ZERO_SHOT_PRIOR = 0.4  # of the weight, for all such models together; set on development windows
_SHORTEST_GOOD_CONTEXT = 384  # values; the holdout is shortened before backtests see fewer
_LONG_CONTEXT = 2048  # values; on development windows, more did not help
_FINAL_CONTEXTS = 5  # of the backtests, that the final forecast may see up to that length
_SHORTEST_WITH_COVARIATES = 256  # values; a shorter context shows too little of their effects
_SHORTEST_CONTEXT = 64  # values, whatever the time; the others are its multiples
_FEWEST_IN_PANEL = 20  # series; on development windows, fewer did not gain from each other
_CONTEXT_STEP = 0.8  # of a context, for the next shorter one
_OVERLAP = 3  # validation forecasts of each value; more of them add little evidence
_EXPLAINED_FORECASTS = 8  # about what the report asks of a zero-shot model, without covariates

_TIME_SHARE = 0.75  # of the portfolio's time; with loading and a poor estimate it stays under 2

# A portfolio's own time, as the default preset estimates it.
_CORES = 2
_FIXED_SECONDS = 4.0
_SECONDS_PER_SERIES = 0.02
_SECONDS_PER_COST = 2.5  # for each unit of `search.costs`


def with_included(
    design: Mapping[str, Any],
    include: Sequence[Any],
    profile: Profile,
    holdouts: Sequence[int],
    gap: int,
) -> tuple[dict[str, Any], int]:
    """The study with these models in its choice, and the first affordable one of the `holdouts`."""
    model = design.get("model")
    if "model" in profile.overridden or not (isinstance(model, Mapping) and "choice" in model):
        raise InputError(
            "include adds to a portfolio, and this study has a single model. Leave out the "
            "override of model, or use a preset whose model is a choice."
        )
    trees = [parse_tree(each, Model, ("include", index)) for index, each in enumerate(include)]
    zero_shot = {
        index: tree
        for index, tree in enumerate(trees)
        if isinstance(tree, PluginNode) and issubclass(tree.plugin, ZeroShotModel)
    }
    added = list(include)
    holdout = holdouts[0]
    if zero_shot:
        budget = _Budget.of(design, profile, gap, len(zero_shot))
        if not all(budget.suffices(tree, holdout) for tree in zero_shot.values()):
            design = _with_fewer_origins(design, profile)
            budget = _Budget.of(design, profile, gap, len(zero_shot))
        is_good = (all(budget.suffices(t, each) for t in zero_shot.values()) for each in holdouts)
        holdout = next((h for h, good in zip(holdouts, is_good, strict=True) if good), holdouts[-1])
        for index, tree in zero_shot.items():
            added[index] = budget.sized(include[index], tree, holdout)
    if holdout != holdouts[0]:
        note(
            f"To save the included models' time, the holdout is {holdout} values long, not "
            f"{holdouts[0]}. Set holdout to choose it yourself.",
            code="holdout-shortened",
        )
    options = [*model["choice"], *added]
    labels = labels_of(options)[-len(added) :]
    document = Document(dict(design))
    document.override("model.choice", options)
    search = design.get("search")
    if isinstance(search, Mapping) and search.get("trials"):
        document.override("search.trials", search["trials"] + len(added))
    if not (isinstance(search, Mapping) and search.get("name") == "portfolio"):
        # Another strategy need not try every option.
        given = search.get("start", []) if isinstance(search, Mapping) else []
        starts = list(given) if isinstance(given, list | tuple) else [given]
        document.override("search.start", [*starts, *({"model": label} for label in labels)])
    if design.get("ensemble", {}).get("per_family"):
        rest = (1 - _ZERO_SHOT_PRIOR * bool(zero_shot)) / (len(options) - len(zero_shot))
        priors = {
            label: round(_ZERO_SHOT_PRIOR / len(zero_shot) if index in zero_shot else rest, 3)
            for index, label in enumerate(labels)
        }
        document.override("ensemble.priors", priors)
    return document.content, holdout


def shorter_holdouts(holdout: int, max_lead: int) -> list[int]:
    """This one, then the shortest that gives a verdict, then one horizon."""
    shorter = (fewest_origins(max_lead) + max_lead - 1, max_lead)
    return [holdout, *(each for each in shorter if each < holdout)]


def _with_fewer_origins(design: Mapping[str, Any], profile: Profile) -> Mapping[str, Any]:
    """Validation over the same time, without origins whose forecasts mostly overlap."""
    keys = design.get("validation", {})
    validation = Validation(**keys)
    step = max((validation.horizon or profile.horizon) // _OVERLAP, 1)
    while profile.seasons and math.gcd(step, profile.seasons[0]) > 1:
        step -= 1  # so that the origins meet every phase of the season
    origins = ((validation.origins or 1) - 1) * validation.step // step + 1
    is_overridden = any(key.startswith("validation") for key in profile.overridden)
    if step <= validation.step or origins <= _OVERLAP or is_overridden:
        return design
    return {**design, "validation": {**keys, "origins": origins, "step": step}}


@dataclass(frozen=True)
class _Budget:
    """What one zero-shot model may take. It follows from sizes alone, so that runs repeat."""

    profile: Profile
    max_lead: int
    validation_origins: int
    core_seconds: float

    @classmethod
    def of(cls, design: Mapping[str, Any], profile: Profile, gap: int, models: int) -> "_Budget":
        search = design.get("search")
        costs = search.get("costs") if isinstance(search, Mapping) else None
        cost = sum(costs.values()) if costs else len(design["model"]["choice"])
        seconds = _FIXED_SECONDS + _SECONDS_PER_SERIES * profile.series_count
        seconds += _SECONDS_PER_COST * cost
        spare = ((profile.seconds or math.inf) - seconds) / 2  # the search has only half
        seconds = min(_TIME_SHARE * seconds, spare)
        validation = Validation(**design.get("validation", {}))
        origins = validation.origins or usual_origins(
            profile.length, profile.series_count, validation
        )
        return cls(profile, profile.horizon + gap, origins, _CORES * max(seconds, 0) / models)

    def suffices(self, tree: PluginNode, holdout: int) -> bool:
        """Whether the model can keep its covariates and a good context with this holdout."""
        return any(
            self._is_affordable(tree, settings, holdout)
            for settings in self._economies(tree)
            if settings.get("backtest_context_length", math.inf) >= _SHORTEST_GOOD_CONTEXT
            and "covariates" not in settings
        )

    def sized(self, given: Any, tree: PluginNode, holdout: int) -> dict[str, Any]:
        """The model as the user gave it, with the least economy that makes it affordable."""
        economies = list(self._economies(tree))
        affordable = (each for each in economies if self._is_affordable(tree, each, holdout))
        settings = next(affordable, economies[-1])
        if settings.keys() & {"context_length", "covariates"}:
            changed = ", ".join(f"{key}={value}" for key, value in settings.items())
            note(
                f"To save time, {name_of(tree.plugin)} has {changed}. Settings that you give in "
                "include are kept.",
                code="smaller-fits",
            )
        if isinstance(given, Model):
            given = {"name": type(given), **given.given_settings()}
        return (dict(given) if isinstance(given, Mapping) else {"name": given}) | settings

    def _economies(self, tree: PluginNode) -> Iterator[dict[str, Any]]:
        """Ever cheaper settings, of the keys that the user left open."""
        model = _example(tree)
        quick = dict(model.quick_settings)
        contexts = [model.context_length]
        while contexts[-1] > _SHORTEST_CONTEXT:
            steps_left = int(_CONTEXT_STEP * contexts[-1]) // _SHORTEST_CONTEXT
            contexts.append(max(steps_left, 1) * _SHORTEST_CONTEXT)
        # A length that the user gave may be a range, whose trials must differ in their backtests.
        is_open = "context_length" in tree.left_out
        shorter = [each for each in contexts[1:] if is_open and each < self.profile.length]
        series = self.profile.series[0]
        window = window_of(model, series, 0)
        has_covariates = window.variates > 1
        shortest = _SHORTEST_WITH_COVARIATES if has_covariates else 0
        steps = [{}, quick, *(quick | _shortened(n) for n in shorter if n >= shortest)]
        is_panel = _FEWEST_IN_PANEL <= self.profile.series_count <= MOST_UNSAMPLED
        if is_panel and not model.transforms:
            steps[:0] = [dict(model.panel_settings), {**model.panel_settings, **quick}]
        if has_covariates and "covariates" in tree.left_out:
            # A regression takes the known covariates' place.
            bare = quick | {"covariates": False}
            if series.known_columns and model.group_size(window) == 1:
                bare["transforms"] = ["remove_covariates"]
            steps += [bare, *(bare | _shortened(each) for each in shorter)]
        for step in steps:
            yield {key: value for key, value in step.items() if key in tree.left_out}

    def _is_affordable(self, tree: PluginNode, settings: Mapping[str, Any], holdout: int) -> bool:
        profile = self.profile
        model = _example(tree).model_copy(update=settings)
        typical = sorted(profile.series, key=len)[len(profile.series) // 2]
        window = window_of(model, typical, 0)
        backtests = len(profile.series) * self.validation_origins
        backtests += profile.series_count * max(holdout - self.max_lead + 1, 0)
        group = min(model.group_size(window), profile.series_count)
        finals = profile.series_count + max(_EXPLAINED_FORECASTS, 2 * window.variates) * group
        settled = model.settle(typical, self.max_lead)
        seconds = finals * model.estimated_seconds(window, self.max_lead)
        seconds += backtests * settled.estimated_seconds(
            window_of(settled, typical, 0), self.max_lead
        )
        return seconds <= self.core_seconds


def _shortened(context: int) -> dict[str, int]:
    """The final forecast is made once, so it can afford to see more than the backtests do."""
    final = max(context, min(_FINAL_CONTEXTS * context, _LONG_CONTEXT))
    return {"context_length": final, "backtest_context_length": context}


def _example(tree: Node) -> ZeroShotModel:
    """The model at the middle of any ranges."""
    point = {each.name: each.distribution.from_unit(0.5) for each in tree.space().dimensions}
    model: ZeroShotModel = tree.build(point)
    return model
