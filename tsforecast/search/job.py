"""The part of a study that workers need: its series, splits, metric and model trees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.series import Series, link
from tsforecast.config.defaults import naive_baselines, takes_scheme
from tsforecast.config.objectives import Objective
from tsforecast.config.parser import Config
from tsforecast.data import Dataset
from tsforecast.evaluation.backtest import Backtest, by_protocol, rolling
from tsforecast.evaluation.intervals.sequential import with_sequential_quantiles
from tsforecast.evaluation.scores import left_out, with_weight
from tsforecast.evaluation.splits import Splits
from tsforecast.evaluation.weights import check_weights, series_weight
from tsforecast.health.rules import Rules
from tsforecast.health.treated import Treated, treat
from tsforecast.plugin._function_metric import FunctionMetric
from tsforecast.plugin.metric import Metric
from tsforecast.plugin.model import Model, Plan
from tsforecast.space.errors import SettingError, at
from tsforecast.space.tree import Node

MODEL = "model"  # the key of the study's own model in `Job.trees`
_SERIES_TRIED = 5


def baseline_key(name: str) -> str:
    return f"baseline {name}"


def partner_key(name: str) -> str:
    return f"partner {name}"


@dataclass(frozen=True)
class Job:
    """Sent to each worker once, so that a task need only name a tree and a point."""

    collection: tuple[Series, ...]
    splits: Splits
    metric: Metric
    rules: Rules
    trees: dict[str, Node]
    """The model, the baselines and the ensemble's partners."""
    by_protocol: frozenset[str]
    """The trees that are validated by a scheme other than rolling."""
    fallbacks: tuple[Model, ...]
    """Seasonal naive, if the study has that baseline, and naive."""
    scored: tuple[int, ...] = ()
    """The indexes of the series that trials are scored on."""
    unscaled: frozenset[int] = frozenset()
    """Those that the metric has no scale for. They are scored only in searches of their own."""
    objectives: tuple[Objective, ...] = ()
    """Those of the study's own model, if it has several. Baselines have only the metric."""

    def warm_up(self) -> None:
        for plugin in {plugin for tree in self.trees.values() for plugin in tree.plugins()}:
            plugin.warm_up()

    @cached_property
    def windows(self) -> dict[str, int | None]:
        """By id, how many of a series' latest values a fit uses; None for all."""
        return {s.id: self.splits.final_plan(len(s)).window for s in self.collection}

    @cached_property
    def whole(self) -> tuple[Series, ...]:
        """The series with their holdouts, linked so that pooled models can see them all."""
        return link(self.collection, self.windows)

    @cached_property
    def searched(self) -> dict[int, Series]:
        """The series without their holdouts, by index. They pool only with each other."""
        holdout = self.splits.holdout
        heads = {
            i: s.head(len(s) - holdout) for i, s in enumerate(self.collection) if len(s) > holdout
        }
        return dict(zip(heads, link(list(heads.values()), self.windows), strict=True))

    @cached_property
    def treated(self) -> tuple[Treated, ...]:
        """`whole` under the study's rules for cleaning and limits."""
        return treat(self.whole, self.rules)

    @cached_property
    def treated_searched(self) -> dict[int, Treated]:
        """`searched` under those rules."""
        treated = treat(list(self.searched.values()), self.rules)
        return dict(zip(self.searched, treated, strict=True))

    def for_tree(self, tree: str) -> "Job":
        """The naive baselines get the data as it is, so that their scores are the usual ones."""
        is_naive = tree in (baseline_key("naive"), baseline_key("seasonal_naive"))
        return self._uncleaned if is_naive and self.rules.treatments else self

    @cached_property
    def _uncleaned(self) -> "Job":
        return replace(self, rules=replace(self.rules, treatments=()))

    @property
    def many(self) -> bool:
        return len(self.collection) > 1

    def fallback(self, index: int, length: int) -> Model:
        """For a series that a model cannot forecast from its first `length` values."""
        has_a_season = 1 < self.collection[index].season <= length
        return self.fallbacks[0 if has_a_season else -1]

    def validation_plan(self, index: int) -> Plan | None:
        return self.splits.validation_plan(len(self.collection[index]) - self.splits.holdout)

    def validate(
        self,
        model: Model,
        index: int,
        plan: Plan,
        protocol: bool = False,
        with_spreads: bool = False,
    ) -> Backtest:
        """It has quantiles only if the metric scores them."""
        treated, levels = self.treated_searched[index], self.metric.quantile_levels
        if protocol:
            backtest = by_protocol(model, treated, self.splits)
        else:
            gap = self.splits.validation.gap
            backtest = rolling(model, treated, plan, gap, with_spreads or bool(levels))
        return with_sequential_quantiles(treated, backtest, levels) if levels else backtest

    def validate_part(self, model: Model, index: int, places: Ints) -> Backtest:
        """The rolling validation at some of its origins, given by their ascending places."""
        plan = self.validation_plan(index)
        assert plan is not None
        # The first origin is where transforms are fitted and decisions are settled.
        needed = replace(plan, origins=plan.origins[np.union1d([0], places)])
        treated, gap = self.treated_searched[index], self.splits.validation.gap
        backtest = rolling(model, treated, needed, gap, bool(self.metric.quantile_levels))
        return backtest.at(np.arange(len(needed.origins))[-len(places) :])

    def joined(self, index: int, parts: Sequence[Backtest]) -> Backtest:
        """What `validate` gives, from parts that cover all its origins."""
        whole, levels = Backtest.joined(parts), self.metric.quantile_levels
        treated = self.treated_searched[index]
        return with_sequential_quantiles(treated, whole, levels) if levels else whole

    def weight(self, index: int) -> float:
        """How much a series that can be validated counts there."""
        plan = self.validation_plan(index)
        assert plan is not None
        return series_weight(self.metric, self.searched[index], int(plan.origins[0]))

    def loss(self, score: float) -> float:
        return -score if self.metric.higher_is_better else score


def make_job(config: Config, dataset: Dataset, splits: Splits) -> Job:
    keys, collection = config.keys, dataset.series
    validation = keys.validation
    trees = {MODEL: config.model}
    trees |= {baseline_key(name): tree for name, tree in config.baselines.items()}
    trees |= {partner_key(name): tree for name, tree in config.partners.items()}
    is_rolling = validation.scheme == "rolling"
    naive = naive_baselines(collection, splits).values()
    job = Job(
        collection=collection,
        splits=splits,
        metric=config.metric,
        objectives=config.objectives,
        rules=Rules.of(
            keys.cleaning,
            keys.bounds,
            keys.nonnegative,
            dataset.percent,
            dataset.schema.value,
            bool(dataset.schema.id),
        ),
        trees=trees,
        by_protocol=frozenset(
            key for key, tree in trees.items() if not is_rolling and takes_scheme(tree, validation)
        ),
        fallbacks=tuple(tree.build({}) for tree in reversed(naive)),
    )
    with at(("metric",)):
        check_weights(job.metric, collection, splits)
        validated = _naive_backtests(job)
        _check_direction(job.metric, collection, validated)
    for place, objective in enumerate(job.objectives):
        if objective.metric is not None and objective.metric != job.metric:
            with at(("objectives", place)):
                check_weights(objective.metric, collection, splits)
                _check_direction(
                    objective.metric,
                    collection,
                    _naive_backtests(replace(job, metric=objective.metric)),
                )
    if config.keys.tuning == "shared":
        validated = {i: validated[i] for i in with_weight(collection, validated, job.metric)}
    # Constant series count only if all are constant.
    varied = [index for index in validated if np.ptp(job.searched[index].values) > 0]
    unscaled = frozenset(left_out(collection, validated, job.metric))
    scored = varied or list(validated)
    if config.keys.tuning == "shared":
        scored = [index for index in scored if index not in unscaled] or scored
    return replace(job, scored=tuple(scored), unscaled=unscaled)


def _check_direction(
    metric: Metric, collection: Sequence[Series], naive: dict[int, Backtest]
) -> None:
    if isinstance(metric, FunctionMetric):
        for index, backtest in list(naive.items())[:_SERIES_TRIED]:
            scoring = backtest.scoring(collection[index], metric)
            metric.check_direction(scoring.actual, scoring.forecast, scoring.history)


def _naive_backtests(job: Job) -> dict[int, Backtest]:
    """Of the series that have something to validate on."""
    validated = {}
    for index, series in job.searched.items():
        plan = job.validation_plan(index)
        if plan is None:
            continue
        naive = job.for_tree(baseline_key("naive")).validate(job.fallbacks[-1], index, plan)
        if naive.score(series, job.metric) is not None:
            validated[index] = naive
    if not validated:
        raise SettingError(
            ("validation",), "Every value that validation would score is a gap. Raise origins."
        )
    return validated
