"""The forecast, and how far to trust it, in a few plain sentences."""

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.messages import count
from tsforecast.evaluation.significance import LEVEL
from tsforecast.results.record import Record
from tsforecast.results.rounding import decimals_for, with_decimals
from tsforecast.results.run import Run

_PERIODS = ("second", "minute", "hour", "day", "trading day", "week", "month", "quarter", "year")
_STEADY = 0.02  # a smaller change is called about the same


def headline(run: Run) -> tuple[str, str]:
    """What the forecast is, and how the model did on the holdout."""
    outlook = _one_series(run) if len(run.dataset.series) == 1 else _many_series(run)
    return outlook, _accuracy(run.record)


def forecast_decimals(forecast: Floats, lower: Floats | None, upper: Floats | None) -> int:
    """Enough to show two digits of the narrowest interval, and three of the forecast."""
    decimals = decimals_for(float(np.abs(forecast).max()), 3)
    if lower is None or upper is None or not (widths := (upper - lower)[upper > lower]).size:
        return decimals
    return int(np.clip(decimals_for(float(np.median(widths)), 2), decimals, decimals + 5))


def _periods(run: Run, number: int) -> str:
    step = run.dataset.calendars[0].step
    return count(number, step if step in _PERIODS else "period")


def _span(run: Run) -> str:
    horizon, gap = run.recipe.horizon, run.recipe.gap
    periods = _periods(run, horizon)
    if gap:
        return f"the {periods} after a gap of {gap:,}"
    return f"the next {periods.removeprefix('1 ')}"


def _change(run: Run, index: int, forecast: Floats) -> tuple[float, int] | None:
    """The relative change from the latest like periods, and how many periods earlier they are.

    Whole seasons are stepped back, or every December would look like growth.
    """
    series, positions = run.dataset.series[index], run.forecast_positions(index)
    back = -(-(int(positions[-1]) + 1 - len(series)) // series.season) * series.season
    earlier = positions - back
    if earlier[0] < 0 or not (known := series.observed[earlier]).any():
        return None
    before, after = series.values[earlier][known], forecast[known]
    if before.min() < 0 or after.min() < 0 or before.sum() == 0:
        return None
    return float(after.sum() / before.sum() - 1), back


def _one_series(run: Run) -> str:
    table, levels = run.forecast_table, sorted(run.recipe.intervals.levels)
    forecast = table["forecast"].to_numpy()
    lower, upper = (
        table[f"{side}_{levels[0]:g}"].to_numpy() if levels else None for side in ("lo", "hi")
    )
    decimals = forecast_decimals(forecast, lower, upper)
    when = ("" if run.dataset.calendars[0].dated else "period ") + table["ds"].iloc[0]
    if run.dataset.calendars[0].step == "month":
        when = f"{run.dataset.calendars[0].axis(run.forecast_positions(0))[0].item():%B %Y}"
    first = f"for {when} is {with_decimals(forecast[0], decimals)}"
    if lower is not None and upper is not None:
        low, high = (with_decimals(side[0], decimals) for side in (lower, upper))
        first += f" ({levels[0]:g}% interval: {low} to {high})"
    if len(forecast) == 1:
        return f"The forecast {first}."
    mean = f"Over {_span(run)} the forecast averages {with_decimals(forecast.mean(), decimals)}"
    if compared := _change(run, 0, forecast):
        change, back = compared
        size = f"{abs(change):,.0%} {'more' if change > 0 else 'less'} than"
        size = "about the same as" if abs(change) < _STEADY else size
        adjacent = back == len(forecast)
        mean += f", {size} {'in the last ' * adjacent}{_periods(run, back)}"
        mean += "" if adjacent else " earlier"
    return f"{mean}. The forecast {first}."


def _many_series(run: Run) -> str:
    forecasts = run.forecast_table["forecast"].to_numpy().reshape(len(run.dataset.series), -1)
    opening = f"{len(forecasts):,} series are forecast for {_span(run)}."
    changes = np.array([c[0] for i, row in enumerate(forecasts) if (c := _change(run, i, row))])
    if not len(changes):
        return opening
    counts = {
        "higher": (changes >= _STEADY).sum(),
        "lower": (changes <= -_STEADY).sum(),
        f"within {_STEADY:.0%}": (np.abs(changes) < _STEADY).sum(),
        "not comparable": len(forecasts) - len(changes),
    }
    parts = [f"{n:,} {'is' if n == 1 else 'are'} {what}" for what, n in counts.items() if n]
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    seasonal = run.dataset.series[0].season > 1
    earlier = "the same time in the last season" if seasonal else "the latest values"
    return f"{opening} Compared with {earlier}, {listed}."


def best_baseline(record: Record) -> str | None:
    """The one with the best holdout score by the study's metric."""
    metric, sign = record["metric"], -1 if record["higher_is_better"] else 1
    scores = {name: own[metric] for name, own in record["baselines"].items() if metric in own}
    return min(scores, key=lambda name: sign * scores[name], default=None)


def _accuracy(record: Record) -> str:
    if not record["holdout"]:
        return "The model was not tested on held-out data, so its accuracy is unknown."
    if record["leaks"]:
        return "The study has a leak, so its scores may flatter the model."
    name = best_baseline(record)
    if name is None or name not in record["verdicts"]:
        return f"The model could not be compared with a baseline by {record['metric']}."
    verdict = record["verdicts"][name]
    gain, p = abs(verdict.get("gain") or 0), verdict["p_value"]
    opening, baseline = "On held-out data the model scored", f"the best baseline, {name}"
    if record["holdout"][record["metric"]] == record["baselines"][name][record["metric"]]:
        return f"{opening} the same as {baseline}."
    size = f"{gain:,.0%} " if gain >= 0.01 else "slightly " if gain else ""
    result = f"{opening} {size}{'better' if verdict['beats'] else 'worse'} than {baseline}"
    if p is None:
        return f"{result}, but chance cannot be ruled out."
    return f"{result}, {'which is more than chance' if p < LEVEL else 'which could be chance'}."
