"""`Problem`: a study with its data loaded and nothing left open, as every later stage takes it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.panel import Panel
from tsforecast.config import keys as study_keys
from tsforecast.config.objectives import Objective
from tsforecast.config.parser import Config
from tsforecast.config.requirements import takes_scheme
from tsforecast.data import Dataset
from tsforecast.data.hierarchy.summing import with_hierarchy
from tsforecast.data.sampling import Sample
from tsforecast.evaluation.intervals.sequential import with_sequential_quantiles
from tsforecast.evaluation.model_run import BLANK_PLAN, ModelRun
from tsforecast.evaluation.plans import plan_name, plan_names, require_future, where_given
from tsforecast.evaluation.protocols import run_protocol
from tsforecast.evaluation.running import FALLBACKS, last_value_backtest, run_model
from tsforecast.evaluation.scores import Scores, first_scorings, metric_name, score
from tsforecast.evaluation.splits import Split, Splits
from tsforecast.evaluation.weights import check_weights, series_weight
from tsforecast.health.cleaning import CleanedPanel, clean_with_sample
from tsforecast.health.rules import Rules
from tsforecast.plugin.metric import FunctionMetric, Metric
from tsforecast.plugin.model import Model, Plan
from tsforecast.space.errors import SettingError, at
from tsforecast.space.tree import Node

MODEL = "model"  # the key of the study's own model in `Problem.trees`
_SERIES_TRIED = 5


def baseline_key(name: str) -> str:
    return f"baseline {name}"


@dataclass(frozen=True)
class Problem:
    """Sent to each worker once, so that a trial need only name a tree and a point.

    Series are given by their index in `panel`.
    """

    data: CleanedPanel
    splits: Splits
    validation: Split
    holdout: Split
    metric: Metric
    model: Node
    baselines: dict[str, Node]
    partners: dict[str, Node]
    ensemble: study_keys.Ensemble
    intervals: tuple[float, ...]
    quantiles: tuple[float, ...]
    unbiased: bool
    objectives: tuple[Objective, ...]
    """Those of the study's own model, if it has several. Baselines have only the metric."""
    seeds: tuple[int, ...]
    """A trial's score is its mean over these. The trees, and so the final model, have the first."""
    by_protocol: frozenset[str] = frozenset()
    """The trees that are validated by a scheme other than rolling."""
    scored: tuple[int, ...] = ()
    """The series that trials are scored on."""
    unscaled: frozenset[int] = frozenset()
    """Those that the metric has no scale for. They are scored only in searches of their own."""
    sample: Sample | None = None
    """If there is one, only its series are validated."""

    @property
    def panel(self) -> Panel:
        return self.data.panel

    @property
    def many(self) -> bool:
        return len(self.data) > 1

    @property
    def trees(self) -> dict[str, Node]:
        """What may be searched: the model and the baselines."""
        baselines = {baseline_key(name): tree for name, tree in self.baselines.items()}
        return {MODEL: self.model, **baselines}

    @property
    def scores_quantiles(self) -> bool:
        """Whether the holdout is scored by quantile metrics. Baselines then need validating."""
        return bool(self.quantiles or self.metric.quantile_levels)

    def warm_up(self) -> None:
        trees = (*self.trees.values(), *self.partners.values())
        for plugin in {plugin for tree in trees for plugin in tree.plugins()}:
            plugin.warm_up()

    def is_cleaned(self, tree: str) -> bool:
        """The naive baselines get the data as it is, so that their scores are the usual ones."""
        return tree not in map(baseline_key, FALLBACKS)

    def data_for(self, tree: str) -> CleanedPanel:
        return self.data if self.is_cleaned(tree) else self.data.uncleaned

    def validate(
        self, tree: str, model: Model, indexes: Collection[int], with_spreads: bool = False
    ) -> ModelRun:
        """Run a model of this tree on the validation of some series, by the study's scheme."""
        data = self.data_for(tree)
        split = self.validation.only(indexes)
        if tree in self.by_protocol:
            return run_protocol(model, data, split, self.splits)
        run = run_model(model, data, split, with_spreads or bool(self.metric.quantile_levels))
        if plan_name(model):  # trials are compared on the same values, so it needs them all
            is_blank = run.backtest.scored & ~where_given(model, run.backtest, self.panel).scored
            lacking = run.backtest.series[is_blank.any(axis=1)].tolist()
            run = run.without(dict.fromkeys(lacking, BLANK_PLAN))
        return self.without_explosions(run, indexes)

    def without_explosions(self, run: ModelRun, indexes: Collection[int]) -> ModelRun:
        """For a trial. On a single series it keeps its score, which ranks it last anyway."""
        return run.without_explosions(self.data, indexes) if self.many else run

    def validation_plan(self, index: int) -> Plan:
        """Of a series that can be validated."""
        return self.validation.plan(index, self.data[index].window)

    def weight(self, index: int) -> float:
        """How much a series that can be validated counts there."""
        return series_weight(self.metric, self.panel[index], int(self.validation.origins[index][0]))

    def loss(self, score: float) -> float:
        return -score if self.metric.higher_is_better else score


def with_aggregates(keys: study_keys.Keys, dataset: Dataset) -> Dataset:
    """The data, with the aggregates of the study's hierarchy if it has one."""
    if not keys.hierarchy:
        return dataset
    items = None if keys.hierarchy is True else keys.hierarchy
    return with_hierarchy(dataset, items, keys.horizon + keys.validation.gap)


def make_problem(config: Config, dataset: Dataset, splits: Splits) -> Problem:
    """From a study whose defaults are filled in. Raises SettingError if the data cannot serve."""
    keys = config.keys
    rules = Rules.of(
        keys.cleaning,
        keys.bounds,
        keys.nonnegative or bool(keys.hierarchy),
        dataset.percent,
        dataset.schema.value,
        bool(dataset.schema.id),
    )
    sample = dataset.sample
    sampled = dataset.sampled
    validation, holdout = splits.of_panel(dataset.series, [dataset.series[i] for i in sampled])
    windows = [splits.window(length) for length in validation.stops.tolist()]
    problem = Problem(
        data=clean_with_sample(dataset.series, rules, windows, sample.ids if sample else ()),
        splits=splits,
        validation=validation.only(sampled),
        holdout=holdout,
        metric=config.metric,
        model=config.model,
        baselines=config.baselines,
        partners=config.partners,
        ensemble=keys.ensemble,
        intervals=keys.intervals,
        quantiles=keys.quantiles,
        unbiased=keys.unbiased,
        objectives=config.objectives,
        seeds=config.model_seeds(),
        sample=sample,
    )
    for tree in (problem.model, *problem.partners.values()):
        require_future(plan_names(tree), problem.panel, splits.max_lead)
    ids = config.series_ids(dataset)
    with at(("metric",)):
        naive = _checked_naive_scores(problem, problem.metric, ids)
    for position, objective in enumerate(problem.objectives):
        if objective.metric is not None and objective.metric != problem.metric:
            with at(("objectives", position)):
                _checked_naive_scores(problem, objective.metric, ids)
    problem.data.diagnose()
    by_protocol = frozenset(
        name
        for name, tree in problem.trees.items()
        if keys.validation.scheme != "rolling" and takes_scheme(tree, keys.validation)
    )
    return replace(
        problem,
        by_protocol=by_protocol,
        scored=_series_to_score(problem, naive, is_shared=keys.tuning == "shared"),
        unscaled=frozenset(naive.series[naive.is_left_out].tolist()),
    )


def _checked_naive_scores(problem: Problem, metric: Metric, ids: set[str]) -> Scores:
    """Try the metric on the naive forecast, so that one that cannot work is refused at once."""
    if metric.signed:
        raise SettingError(
            ("metric",) if metric is problem.metric else ("objectives",),
            f"{metric_name(metric)} cannot be optimised, because errors of both signs cancel in "
            "it. It is always reported. For forecasts that add up, use rmsse and unbiased: true.",
        )
    check_weights(metric, ids, problem.panel.series, problem.splits, problem.validation)
    data = problem.data.uncleaned
    naive = last_value_backtest(data, problem.validation)
    naive = with_sequential_quantiles(data, naive, metric.quantile_levels)
    scores = score(naive, problem.panel, metric)
    if scores.refusal:
        raise scores.refusal
    if not scores.is_defined.any():
        raise SettingError(
            ("validation",), "Every value that validation would score is a gap. Raise origins."
        )
    if isinstance(metric, FunctionMetric):
        for each in first_scorings(naive, problem.panel, metric, _SERIES_TRIED):
            metric.check_direction(each.actual, each.forecast, each.history)
    return scores


def _series_to_score(problem: Problem, naive: Scores, is_shared: bool) -> tuple[int, ...]:
    """Constant series, and in a shared search those without a scale, count only if all are such."""
    usable = naive.is_defined | naive.is_left_out
    if is_shared:
        usable &= naive.has_weight
    last = problem.panel.flat(naive.series, problem.validation.stops[naive.series] - 1)
    preferences = [problem.panel.lowest[last] < problem.panel.highest[last]]
    if is_shared:
        preferences.append(~naive.is_left_out)
    for is_preferred in preferences:
        if np.any(usable & is_preferred):
            usable &= is_preferred
    return tuple(naive.series[usable].tolist())
