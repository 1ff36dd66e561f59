"""Compares the final model's backtests with a baseline's, and puts the result into words."""

from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.panel import Panel
from tsforecast._base.rounding import told_apart
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.spreads import error_scales
from tsforecast.evaluation.scores import origin_losses, score
from tsforecast.evaluation.significance import LEVEL, fewest_origins, p_value
from tsforecast.evaluation.weights import weights_of
from tsforecast.plugin.metric import Metric

_ROUNDING = 1e-12
_OUTGROWN = 10.0  # errors this many times a series' past changes show that its size has changed


@dataclass(frozen=True)
class Comparison:
    """The final model's score beside a baseline's."""

    score: float
    baseline_score: float
    ahead: bool
    origins: int | None = None
    """How many origins were compared. None if the metric has no loss for each forecast."""
    origins_ahead: int | None = None
    p_value: float | None = None
    scaled_gain: float | None = None
    """The gain with the series scaled to one size, if that is what the p-value concerns."""

    @property
    def gain(self) -> float | None:
        """How much better the score is, as a share of the baseline's. Negative if it is worse."""
        if self.baseline_score == 0:
            return None
        return abs(self.score / self.baseline_score - 1) * (1 if self.ahead else -1)


def compare(panel: Panel, model: Backtest, baseline: Backtest, metric: Metric) -> Comparison:
    """Compare a model's and a baseline's backtests of the same holdout. Both must have a score."""
    scores = score(model, panel, metric)
    model_score = scores.mean()
    baseline_score = score(baseline, panel, metric).mean()
    sign = -1 if metric.higher_is_better else 1
    ahead = sign * model_score < sign * baseline_score
    indexes = scores.series[scores.counted]
    model = model.only(indexes)
    baseline = baseline.only(indexes)
    model_losses = origin_losses(model, panel, metric)
    baseline_losses = origin_losses(baseline, panel, metric)
    if model_losses is None or baseline_losses is None:
        return Comparison(model_score, baseline_score, ahead)

    # All series begin the holdout at one time, so a column holds origins that share their shocks.
    rows = np.searchsorted(indexes, model.series)
    columns = model.origins - model.trained_on
    tables = np.zeros((2, len(indexes), columns.max() + 1))
    tables[:, rows, columns] = np.array([model_losses, baseline_losses]) * scores.factors()[rows]
    model_table, baseline_table = tables[:, :, np.unique(columns[model.scored.any(axis=1)])]
    origins = model_table.shape[1]
    origins_ahead = int((_differences(model_table, baseline_table, metric) < 0).sum())
    max_lead = model.gap + model.horizon
    if origins < fewest_origins(max_lead):
        return Comparison(model_score, baseline_score, ahead, origins, origins_ahead)
    sizes = error_scales(panel, indexes, model.origins[columns == 0])
    p, gain = panel_p_value(model_table, baseline_table, sizes, metric, max_lead)
    scaled_gain = None if np.isnan(gain) else float(gain)
    return Comparison(
        model_score, baseline_score, ahead, origins, origins_ahead, float(p), scaled_gain
    )


def panel_p_value(
    model: Floats, baseline: Floats, sizes: Floats, metric: Metric, max_lead: int
) -> tuple[Floats, Floats]:
    """Test across time: summing over the series first allows for any dependence between them.

    With a metric in the data's units, the largest series would be the only evidence. So the series
    are scaled to one size, unless that changes which forecaster is ahead, or the user has
    weighted them.

    Args:
        model: The `origin_losses` of the model, shaped (..., series, origins).
        baseline: Those of the baseline.
        sizes: Each series' typical change before the first origin.
        metric: The metric that gave the losses.
        max_lead: The longest lead time.

    Returns:
        The p-value, and the gain on the scaled series if that is what was tested, or else NaN.
    """
    differences = _differences(model, baseline, metric)
    if not metric.scale_dependent or model.shape[-2] == 1 or "series_weights" in weights_of(metric):
        return p_value(differences, max_lead), np.full(model.shape[:-2], np.nan)
    typical = sizes**metric.error_power
    seen = np.abs(model + baseline).sum(axis=-1) / 2
    units = np.where(seen > _OUTGROWN**metric.error_power * typical, seen, typical)
    units = np.where(units > 0, units, 1)[..., None]
    scaled = _differences(model / units, baseline / units, metric)
    agree = scaled.sum(axis=-1) * np.sign(differences.sum(axis=-1)) > 0
    baseline_score = np.abs(_scores(baseline / units, metric).mean(axis=-1))
    gain = -scaled.sum(axis=-1) / np.where(agree & (baseline_score > 0), baseline_score, np.nan)
    return p_value(np.where(np.isnan(gain)[..., None], differences, scaled), max_lead), gain


def _scores(losses: Floats, metric: Metric) -> Floats:
    totals = losses.sum(axis=-1)
    return np.asarray(np.sqrt(np.abs(totals)) if metric.root_of_mean else totals)


def _differences(model: Floats, baseline: Floats, metric: Metric) -> Floats:
    """Each origin's part in the difference between the two scores. Negative where `model` wins."""
    differences = model - baseline
    differences = np.where(np.abs(differences) > _ROUNDING * np.abs(baseline), differences, 0)
    if metric.root_of_mean:  # sqrt(a) - sqrt(b) = (a - b) / (sqrt(a) + sqrt(b))
        roots = _scores(model, metric) + _scores(baseline, metric)
        differences /= np.where(roots > 0, roots, 1)[..., None]
    return np.asarray(differences.mean(axis=-2))


def verdict_sentence(baseline: str, metric: str, comparison: Comparison) -> str:
    """What is known about one baseline. Why there is no p-value is said once, elsewhere."""
    ahead = comparison.ahead
    p = comparison.p_value
    scores = f"{metric} {' against '.join(told_apart(comparison.score, comparison.baseline_score))}"
    opening = f"The final model {'beats' if ahead else 'does not beat'} {baseline} ({scores})"
    if p is None:
        facts = [_better(comparison.gain)] if comparison.gain else []
        if comparison.origins == 1:
            facts.append("judged from one origin")
        elif comparison.origins:
            facts.append(f"ahead at {comparison.origins_ahead} of {comparison.origins} origins")
        return f"{opening}: {', '.join(facts)}." if facts else f"{opening}."
    if comparison.scaled_gain is not None:
        opening += f". With the series scaled to one size it is {_better(comparison.scaled_gain)}"
    chance = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
    if p >= LEVEL:
        return f"{opening}, {'but' if ahead else 'and'} the difference could be chance ({chance})."
    return f"{opening}{', by more than chance' if ahead else ': it is clearly worse'} ({chance})."


def _better(gain: float) -> str:
    size = f"{abs(gain):,.0%}" if abs(gain) >= 0.01 else "under 1%"
    return f"{size} {'better' if gain > 0 else 'worse'}"
