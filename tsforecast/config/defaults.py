"""Fills in the defaults that depend on the data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.panel import by_seasons, current_series
from tsforecast._base.series import Series
from tsforecast.config.baseline_names import named_baselines
from tsforecast.config.embedding_start import with_embedding_starts
from tsforecast.config.keys import DEFAULT_STRATEGY, Ensemble, Pick
from tsforecast.config.parser import Config
from tsforecast.config.requirements import (
    Requirement,
    check_length,
    check_scheme,
    study_requirement,
    tree_requirement,
)
from tsforecast.config.split_sizes import default_origins, holdout_size, usual_origins
from tsforecast.data import Dataset
from tsforecast.evaluation.splits import Splits
from tsforecast.plugin.model import Model
from tsforecast.plugin.ranges import Point, Space
from tsforecast.space.errors import KeyPath, at
from tsforecast.space.fields import check_keys
from tsforecast.space.parser import parse_tree
from tsforecast.space.suiting import suited
from tsforecast.space.tree import Node, name_of

_TRIAL_SECONDS = 120  # a trial's time limit for each repeat, plus one second for each series
_TYPICAL_PERCENTILE = 25  # of the series' lengths: the defaults should suit most series
_FEWEST_TRIALS = 32  # of the default strategy, however thin the evidence
_TRIALS_PER_HORIZON = 3  # further ones, for each horizon of each series that validation spans
_MOST_MEMBERS = 20  # trials in the default final model
_FEWEST_MEMBERS = 3
_MOST_MEMBER_VALUES = 100_000  # members times values, since a saved model may hold each member's


def with_defaults(
    config: Config, dataset: Dataset, best_params_of: Callable[[Path], Point]
) -> tuple[Config, Splits]:
    """The study with every default filled in, and where it splits each series.

    `best_params_of` reads the best point from the folder of an earlier run, for `search.start`.
    """
    collection = [dataset.series[index] for index in dataset.sampled]
    others = dataset.series_count - len(collection)
    current = current_series(collection, config.keys.horizon + config.keys.validation.gap)
    config, splits, requirement = _suited_and_split(config, current, others)
    check_length(splits, requirement, current, collection)
    baselines = named_baselines(_naive_baselines(current, splits), [*config.baselines.values()])
    config = with_embedding_starts(config, collection, splits)
    budget = config.budget
    space = config.model.space()
    starts = []
    for index, given in enumerate(budget.start):
        path = ("search", "start", index)
        with at(path):
            point = given
            if isinstance(point, str):
                point = best_params_of(Path(config.absolute(point)))
            starts.append(_completed(point, space, path))
    spaces = [tree.space() for tree in (config.model, *baselines.values())]
    spaces = [each for each in spaces if each.dimensions]
    with at(("search",)):
        for each in spaces:  # raises if the strategy cannot search the space
            config.strategy.start(each, budget.seed)
    # If the default number of trials differs between the model and a baseline, it stays unset.
    trials = {_default_trials(config, each, splits, len(current)) for each in spaces} or {1}
    trial_seconds = float(budget.repeats * (_TRIAL_SECONDS + len(collection)))
    budget_defaults = {
        "trials": budget.trials or (trials.pop() if len(trials) == 1 else None),
        "trial_seconds": budget.trial_seconds or trial_seconds,
        "start": tuple(starts),
    }
    key_defaults = {
        "holdout": splits.holdout,
        "validation": splits.validation,
        "ensemble": _ensemble(config, collection, others),
    }
    completed = replace(
        config,
        keys=config.keys.model_copy(update=key_defaults),
        budget=budget.model_copy(update=budget_defaults),
        baselines=baselines,
    )
    return completed, splits


def _default_trials(config: Config, space: Space, splits: Splits, series_count: int) -> int:
    """On thin evidence, further trials of the default strategy would only fit its noise."""
    trials = config.strategy.default_trials(space)
    if name_of(type(config.strategy)) != DEFAULT_STRATEGY or splits.validation.scheme != "rolling":
        return trials
    scored = series_count if config.keys.tuning == "shared" else 1
    horizons = scored * splits.validation_span // splits.validation_max_lead
    return min(trials, _FEWEST_TRIALS + _TRIALS_PER_HORIZON * horizons)


def _ensemble(config: Config, collection: Sequence[Series], others: int) -> Ensemble:
    """An average of good trials that differ, unless the study asks for particular ones."""
    ensemble = config.keys.ensemble
    is_particular = ensemble.per_family or config.objectives or config.keys.pick != Pick()
    top = ensemble.top or 1
    is_averaged = not (ensemble.top or is_particular)
    if is_averaged:
        values = sum(map(len, collection)) * (1 + others / len(collection))
        affordable = _MOST_MEMBER_VALUES // values
        top = int(np.clip(affordable, _FEWEST_MEMBERS, _MOST_MEMBERS))
    diverse = is_averaged if ensemble.diverse is None else ensemble.diverse
    # Weights of their own would set the sample's series apart from those that they stand for.
    per_series = ensemble.per_series and not others
    return ensemble.model_copy(update={"top": top, "diverse": diverse, "per_series": per_series})


def _suited_and_split(
    config: Config, collection: Sequence[Series], others: int
) -> tuple[Config, Splits, Requirement]:
    """The models' settings depend on the holdout's length, and its default on what they need."""
    holdout = holdout_size(config, collection, 1, others)
    suited_config = _suited(config, collection, holdout)
    requirement = study_requirement(suited_config, collection)
    shorter = holdout_size(config, collection, requirement.values, others)
    if shorter != holdout:  # so that study.yaml, which has that one, gives the same settings
        holdout = shorter
        suited_config = _suited(config, collection, holdout)
        requirement = study_requirement(suited_config, collection)
    validation = config.keys.validation
    if validation.origins is None:
        origins = default_origins(suited_config, collection, holdout, requirement.values)
        validation = validation.model_copy(update={"origins": origins})
    check_scheme(suited_config.model, validation)
    splits = Splits(config.keys.horizon, holdout, validation, requirement.values)
    return suited_config, splits, requirement


def _suited(config: Config, collection: Sequence[Series], holdout: int) -> Config:
    """The study whose models have the defaults and ranges that suit the data."""
    history = _typical_history(config, collection, holdout)
    max_lead = config.keys.horizon + config.keys.validation.gap
    is_squared = config.metric.error_power == 2 and not config.metric.quantile_levels

    def suit(tree: Node, *path: str | int) -> Node:
        def needs(part: Node) -> int:
            try:
                return tree_requirement(part, path, history.season, max_lead).values
            except InputError:  # it may suit the series of another season, or is reported later
                return 0

        with at(path):
            return suited(tree, path, history, needs, is_squared or config.keys.unbiased)

    baselines = enumerate(config.baselines.items())
    partners = enumerate(config.partners.items())
    return replace(
        config,
        model=suit(config.model, "model"),
        baselines={name: suit(tree, "baselines", i) for i, (name, tree) in baselines},
        partners={name: suit(tree, "ensemble", "partners", i) for i, (name, tree) in partners},
    ).seeded(config.model_seed)


def _typical_history(config: Config, collection: Sequence[Series], holdout: int) -> Series:
    """A series of the commonest season, up to the earliest origin that validation may have."""
    groups = by_seasons(collection)
    validation = config.keys.validation
    shortest_used = holdout + 2 * config.keys.horizon
    by_length = sorted(groups[0], key=len)
    usable = [series for series in by_length if len(series) >= shortest_used] or by_length[-1:]
    series = usable[len(usable) * _TYPICAL_PERCENTILE // 100]
    searched = len(series) - holdout
    origins = max(validation.origins or 1, usual_origins(searched, len(collection), validation))
    splits = Splits(config.keys.horizon, 0, validation.model_copy(update={"origins": origins}), 1)
    stop = max(min(searched // 2, searched - splits.validation_span), 2)
    window = validation.window if isinstance(validation.window, int) else stop
    history = series.between(max(stop - window, 0), stop)
    # Settings that need a season would fail on the series that have none.
    return history if all(group[0].seasons for group in groups) else replace(history, seasons=())


def _naive_baselines(collection: Sequence[Series], splits: Splits) -> dict[str, Node]:
    """The baselines of every study: naive, and seasonal naive if a fit sees a whole season."""

    def sees_a_season(group: Sequence[Series]) -> bool:
        longest = max(map(len, group))
        window = splits.window(longest - splits.holdout) or longest
        return 1 < group[0].season <= min(longest - splits.holdout, window)

    seasonal = any(map(sees_a_season, by_seasons(collection)))
    names = ["naive", "seasonal_naive"] if seasonal else ["naive"]
    return {name: parse_tree(name, Model, ("baselines",)) for name in names}


def _completed(point: Point, space: Space, path: KeyPath) -> Point:
    """A start point, with the middle of its range for each hyperparameter that it leaves out."""
    check_keys(point, (d.name for d in space.dimensions), "The space", path)
    middle = {d.name: d.distribution.from_unit(0.5) for d in space.dimensions}
    return space.checked(middle | point)
