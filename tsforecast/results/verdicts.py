"""The verdict on each baseline, and why the verdicts have no p-value if they have none."""

from tsforecast._base.messages import count
from tsforecast._base.panel import current_series
from tsforecast.config.holdout import observations_lacking
from tsforecast.evaluation.scores import metric_name
from tsforecast.evaluation.significance import fewest_origins
from tsforecast.evaluation.verdict import Comparison, compare, verdict_sentence
from tsforecast.forecast.baselines import Baselines
from tsforecast.forecast.final_model import FinalModel
from tsforecast.problem import Problem
from tsforecast.results.record import Scores, Verdict
from tsforecast.search.tuning import Searches, best_score


def judge(
    problem: Problem,
    searches: Searches,
    final: FinalModel,
    baselines: Baselines,
    scores: Scores,
    baseline_scores: dict[str, Scores],
) -> tuple[dict[str, Verdict], str | None]:
    """The verdicts by the baseline's name, and the caveat that they share.

    A baseline gets no verdict unless it and the final model both have a score by the metric.
    """
    label, metric = metric_name(problem.metric), problem.metric
    if not len(final.holdout):
        flattered = "With no holdout, these scores flatter the final model."
        verdicts = _verdicts(_on_validation(problem, searches), f"validation {label}")
        return verdicts, f"{flattered} {_remedy(problem, 0)}"
    comparisons = {
        name: compare(problem.panel, final.holdout, backtest, metric)
        for name, backtest in baselines.holdouts.items()
        if label in scores and label in baseline_scores[name]
    }
    caveat = None
    if untested := next((each for each in comparisons.values() if each.p_value is None), None):
        caveat = (
            f"The metric {label} gives no loss for each forecast, so chance cannot be ruled out. "
            "For a test, define its pointwise_losses, or use a built-in metric."
            if untested.origins is None
            else f"With {count(untested.origins, 'origin')} there are too few forecasts to tell "
            f"this from chance. {_remedy(problem, untested.origins)}"
        )
    verdicts = _verdicts(comparisons, label)
    for name in baselines.without_covariates.intersection(verdicts):
        verdicts[name]["without_covariates"] = True
        verdicts[name]["sentence"] += f" The baseline {name} does not use all the covariates."
    return verdicts, caveat


def _verdicts(comparisons: dict[str, Comparison], metric: str) -> dict[str, Verdict]:
    return {
        name: Verdict(
            beats=each.ahead,
            p_value=each.p_value,
            sentence=verdict_sentence(name, metric, each),
            gain=each.gain,
            scaled_gain=each.scaled_gain,
            origins=each.origins,
            origins_ahead=each.origins_ahead,
        )
        for name, each in comparisons.items()
    }


def _on_validation(problem: Problem, searches: Searches) -> dict[str, Comparison]:
    """With a search for each series, only the series on which both succeeded are compared."""
    comparisons = {}
    for name, others in searches.baselines.items():
        pairs = [
            (a, b) for a, b in zip(searches.model, others, strict=True) if a.ranking and b.ranking
        ]
        own, other = (best_score([pair[side] for pair in pairs], problem) for side in (0, 1))
        if own is not None and other is not None:
            comparisons[name] = Comparison(own, other, problem.loss(own) < problem.loss(other))
    return comparisons


def _remedy(problem: Problem, origins: int) -> str:
    """What a test would take, if the holdout now has this many origins with something to score."""
    splits, fewest = problem.splits, fewest_origins(problem.splits.max_lead)
    # Origins that only have gaps to forecast stay in the holdout, and still do not count.
    holdout = max(splits.holdout, splits.max_lead - 1) + fewest - origins
    needs = f"A test needs {fewest:,} origins"
    if more := observations_lacking(current_series(problem.panel), splits, holdout):
        lacking = count(more, "more observation") + (" of each series" if problem.many else "")
        return f"{needs}, which takes {lacking} and `holdout: {holdout}`."
    return f"{needs}, and the data is long enough: set `holdout: {holdout}`."
