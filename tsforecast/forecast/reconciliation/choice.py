"""Lets the validation choose how a study's final model is reconciled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsforecast.data.nodes import Hierarchy
from tsforecast.evaluation.backtest import Backtest
from tsforecast.forecast.final_model import FinalModel
from tsforecast.forecast.reconciliation.reconciler import PastErrors, Reconciler, mixed
from tsforecast.forecast.weights import weights_over_levels
from tsforecast.problem import Problem

# How many times the weight of any other method `balanced` starts with. It cannot raise the squared
# scaled error over all levels, while the others win or lose by more than a short validation shows.
_TRUST_IN_BALANCED = 40.0


def reconcile(
    problem: Problem, hierarchy: Hierarchy, methods: Sequence[str], final: FinalModel
) -> tuple[FinalModel, Reconciler]:
    """Weight the methods by their validation errors, and reconcile every stage with them."""
    methods = list(dict.fromkeys(methods))
    data = problem.data
    validation = final.validation
    # An origin takes only the errors before it, so no covariance is scored on what it came from.
    past = PastErrors.of(problem.panel, Backtest.joined([validation, final.holdout]))
    if problem.sample:  # its validation lacks most series, so it cannot be reconciled
        reconciler = Reconciler({"balanced" if "balanced" in methods else methods[0]: 1.0}, past)
    else:
        reconciler, validation = _weighted(problem, hierarchy, methods, validation, past)
    reconciled = replace(
        final,
        validation=validation,
        holdout=reconciler.reconciled(final.holdout, data, hierarchy),
        forecast=reconciler.forecast(final.forecast, data, hierarchy),
    )
    return reconciled, reconciler


def _weighted(
    problem: Problem,
    hierarchy: Hierarchy,
    methods: Sequence[str],
    validation: Backtest,
    past: PastErrors,
) -> tuple[Reconciler, Backtest]:
    """The methods with their weights, and the validation as they reconcile it."""
    data = problem.data
    prior = np.array([_TRUST_IN_BALANCED if method == "balanced" else 1 for method in methods])
    by_method = Reconciler(dict.fromkeys(methods, 1.0), past).by_method(validation, data, hierarchy)
    backtests = [replace(validation, forecasts=each) for each in by_method.values()]
    learned = weights_over_levels(problem, prior / prior.sum(), backtests, hierarchy.level_of)
    ranked = sorted(zip(methods, learned.tolist(), strict=True), key=lambda pair: -pair[1])
    reconciler = Reconciler({method: weight for method, weight in ranked if weight}, past)
    return reconciler, mixed(validation, by_method, reconciler.weights)
