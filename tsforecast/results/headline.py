"""A run's two opening sentences: what the forecast is, and how the model did on the holdout."""

import math
from collections import Counter

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.messages import count, quote
from tsforecast._base.rounding import decimals_for, rounded, with_decimals
from tsforecast.evaluation.significance import LEVEL
from tsforecast.results.record import Record, Scores
from tsforecast.results.run import Run

_PERIODS = ("second", "minute", "hour", "day", "week", "month", "quarter", "year")
_OPEN_DAYS = ("business day", "trading day")
_ROUNDING_ERROR = 1e-10  # share of the forecast below which an interval has no width
_SMALL_CHANGE = 0.02  # share below which a change gets a decimal, and a series counts as steady
_NO_CHANGE = 0.002  # share below which the forecast is "about the same"
MIN_GAIN = 0.01  # a smaller gain would round to 0% or 1%
TOTAL_DIGITS = 4  # enough to show a bias of a tenth of a percent


def headline(run: Run) -> tuple[str, str]:
    """What the forecast is, and how the model did on the holdout."""
    if run.dataset.hierarchy:
        forecast = _hierarchy(run)
    else:
        forecast = _one_series(run) if len(run.forecast_values) == 1 else _many_series(run)
    if run.whole_table is not None:
        forecast = f"Of {run.dataset.series_count:,} series, the sample: {forecast}"
    return forecast, run.record["accuracy"]


def forecast_decimals(run: Run, index: int) -> int:
    """Enough for three digits of the forecast, kept to two or three of the interval's width."""
    forecast, *bounds = run.forecast_values[index, : 3 if run.settings.intervals.levels else 1]
    size = float(np.abs(forecast).max())
    width = float(np.mean(bounds[1] - bounds[0])) if bounds else 0.0
    if width <= _ROUNDING_ERROR * size:
        return decimals_for(size, 3)
    return int(np.clip(decimals_for(size, 3), decimals_for(width, 2), decimals_for(width, 3)))


def listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def periods_text(run: Run, number: int) -> str:
    steps = {calendar.step for calendar in run.dataset.calendars}
    step = steps.pop() if len(steps) == 1 else "period"
    return count(number, step if step in _PERIODS + _OPEN_DAYS else "period")


def _horizon_text(run: Run) -> str:
    horizon = run.settings.horizon
    gap = run.settings.gap
    periods = periods_text(run, horizon)
    if gap:
        return f"the {periods} after a gap of {gap:,}"
    return f"the next {periods.removeprefix('1 ')}"


def _earlier_text(run: Run, back: int) -> str:
    if back == run.settings.horizon:
        return f"in the last {periods_text(run, back).removeprefix('1 ')}"
    return f"{periods_text(run, back)} earlier"


def _relative_change(run: Run, index: int, forecast: Floats) -> tuple[float, int] | None:
    """The relative change from the latest matching periods, and how many periods earlier they are.

    Whole seasons are stepped back, or every December would look like growth. Periods whose earlier
    value is missing, or was set aside by cleaning, are left out on both sides.
    """
    if index >= len(run.dataset.series):  # a launch
        return None
    series = run.data[index].edited(len(run.dataset.series[index]))
    positions = run.forecast_positions(index)
    max_lead = int(positions[-1]) + 1 - len(series)
    back = math.ceil(max_lead / series.season) * series.season
    earlier = positions - back
    if earlier[0] < 0 or not series.observed[earlier].any():
        return None
    known = series.observed[earlier]
    before = series.values[earlier][known]
    after = forecast[known]
    if before.min() < 0 or after.min() < 0 or before.sum() == 0:
        return None
    return float(after.sum() / before.sum() - 1), back


def _first_time(run: Run) -> str:
    calendar = run.dataset.calendars[0]
    label = str(run.forecast_table["ds"].iloc[0])
    if calendar.step == "month":
        return f"{calendar.axis(run.forecast_positions(0))[0].item():%B %Y}"
    if calendar.unit == "s":
        return label[:19].removesuffix(":00")  # local time, without the offset
    return label if calendar.dated else f"period {label}"


def _hierarchy(run: Run) -> str:
    bottom_count = run.dataset.bottom_count
    parts = bottom_count + len(run.dataset.launches)
    totals = count(len(run.forecast_values) - parts, "total")
    opening = f"{count(parts, 'series')} and {totals} are forecast, and they add up."
    return f"{opening} {_one_series(run, bottom_count, 'total')}"


def _one_series(run: Run, index: int = 0, noun: str = "forecast") -> str:
    levels = sorted(run.settings.intervals.levels)
    forecast, *bounds = run.forecast_values[index]
    decimals = forecast_decimals(run, index)
    first = f"for {_first_time(run)} is {with_decimals(forecast[0], decimals)}"
    if levels:
        low, high = (with_decimals(side[0], decimals) for side in bounds[:2])
        first += f" ({levels[0]:g}% interval: {low} to {high})"
    if len(forecast) == 1:
        return f"The {noun} {first}."
    average = with_decimals(forecast.mean(), decimals)
    mean = f"Over {_horizon_text(run)} the {noun} averages {average}"
    compared = _relative_change(run, index, forecast)
    if compared:
        change, back = compared
        decimals = 1 if abs(change) < _SMALL_CHANGE else 0
        size = f"{abs(change):,.{decimals}%} {'more' if change > 0 else 'less'} than"
        size = "about the same as" if abs(change) < _NO_CHANGE else size
        mean += f", {size} {_earlier_text(run, back)}"
        earlier = run.forecast_positions(index) - back
        cleaned = run.data[index].edited(len(run.dataset.series[index]))
        left_out = int((~cleaned.observed[earlier]).sum())
        if left_out:
            mean += f" (without {count(left_out, 'value')} missing or set aside then)"
    return f"{mean}. The {noun} {first}."


def _many_series(run: Run) -> str:
    forecasts = run.forecast_values[:, 0]
    opening = f"{len(forecasts):,} series are forecast for {_horizon_text(run)}."
    opening += f" Their total is {rounded(forecasts.sum(), TOTAL_DIGITS)}."
    by_series = (_relative_change(run, index, row) for index, row in enumerate(forecasts))
    compared = [each for each in by_series if each]
    changes = np.array([change for change, _ in compared])
    if not len(changes):
        return opening
    counts = {
        "higher": (changes >= _SMALL_CHANGE).sum(),
        "lower": (changes <= -_SMALL_CHANGE).sum(),
        f"within {_SMALL_CHANGE:.0%}": (np.abs(changes) < _SMALL_CHANGE).sum(),
        "not comparable": len(forecasts) - len(changes),
    }
    parts = [
        f"{'all' if n == len(forecasts) else f'{n:,}'} {'is' if n == 1 else 'are'} {what}"
        for what, n in counts.items()
        if n
    ]
    back = Counter(back for _, back in compared).most_common(1)[0][0]
    earlier = _earlier_text(run, back).removeprefix("in ")
    return f"{opening} Compared with {earlier}, {listed(parts)}."


def best_baseline(record: Record) -> str | None:
    """The one that the final model leads by least, by the study's metric on the same values."""
    metric = record["metric"]
    sign = -1 if record["higher_is_better"] else 1
    scores = {
        name: by_metric[metric] - _beside(record, name).get(metric, 0)
        for name, by_metric in record["baselines"].items()
        if metric in by_metric
    }
    return min(scores, key=lambda name: sign * scores[name], default=None)


def _beside(record: Record, baseline: str) -> Scores:
    """The final model's scores on the values that a baseline has."""
    return record.get("matched", {}).get(baseline, record["holdout"])


def baseline_title(name: str, plan: str | None) -> str:
    return f"the column {quote(plan)}" if plan else name


def accuracy(record: Record, better_member: tuple[str, float] | None) -> str:
    """How the final model did on the holdout, with the name and gain of a member that beat it."""
    sentence = _against_baseline(record)
    if better_member and better_member[1] >= MIN_GAIN and not record["leaks"]:
        family, gain = better_member
        sentence += f" On its own, {family} scored {gain:,.0%} better there than the final model."
    return sentence


def _against_baseline(record: Record) -> str:
    if not record["holdout"]:
        return "The model was not tested on held-out data, so its accuracy is unknown."
    if record["leaks"]:
        return "The study has a leak, so its scores may flatter the model."
    name = best_baseline(record)
    if name is None or name not in record["verdicts"]:
        return f"The model could not be compared with a baseline by {record['metric']}."
    verdict = record["verdicts"][name]
    gain = abs(verdict.get("gain") or 0)
    p = verdict["p_value"]
    opening = "On held-out data the model scored"
    baseline = f"the best baseline, {baseline_title(name, verdict.get('plan'))}"
    if name in record.get("matched", {}):
        baseline += " (where that is filled in)"
    if verdict.get("without_covariates"):
        baseline += " (which does not use all the covariates)"
    if _beside(record, name)[record["metric"]] == record["baselines"][name][record["metric"]]:
        return f"{opening} the same as {baseline}."
    size = f"{gain:,.0%} " if gain >= MIN_GAIN else "slightly " if gain else ""
    result = f"{opening} {size}{'better' if verdict['beats'] else 'worse'} than {baseline}"
    if p is None:
        return f"{result}, but chance cannot be ruled out."
    return f"{result}, {'by more than chance' if p < LEVEL else 'but that could be chance'}."
