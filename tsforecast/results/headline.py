"""The forecast, and how far to trust it, in a few plain sentences."""

from collections import Counter

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.messages import count
from tsforecast._base.rounding import decimals_for, percent, with_decimals
from tsforecast.evaluation.significance import LEVEL
from tsforecast.results.record import Record
from tsforecast.results.run import Run

_PERIODS = ("second", "minute", "hour", "day", "week", "month", "quarter", "year")
_OPEN_DAYS = ("business day", "trading day")
_ROUNDING_ERROR = 1e-10
_STEADY, _NEGLIGIBLE = 0.02, 0.002  # changes, as shares
_WORTH_A_FIGURE = 0.01  # a smaller gain would round to 0% or 1%


def headline(run: Run) -> tuple[str, str]:
    """What the forecast is, and how the model did on the holdout."""
    outlook = _one_series(run) if len(run.dataset.series) == 1 else _many_series(run)
    return outlook, run.record["accuracy"]


def model_sentence(record: Record) -> str:
    """What the final model is made of."""
    used = [row for row in record["leaderboard"] if row["weight"]]
    members, shared = sum(row["members"] for row in used), "trial" in record["best"]
    if len(used) == 1:
        family = used[0]["family"]
        what = family if members == 1 else f"an ensemble of {members} {family} models"
        return f"The final model is {what}{'' if shared else ', tuned for each series'}."
    shares = _listed([f"{row['family']} ({percent(row['weight'])})" for row in used])
    if not shared:
        return f"Each series has its own final model. Over all series, the weights are {shares}."
    sentence = f"The final model is an ensemble of {shares}."
    if record.get("weights_per_series"):
        return f"{sentence} These are means: each series has its own weights."
    return sentence


def forecast_decimals(run: Run, index: int) -> int:
    """For three digits of a series' forecast, but two or three of its interval's width."""
    forecast, *bounds = run.forecast_values[index, : 3 if run.recipe.intervals.levels else 1]
    size = float(np.abs(forecast).max())
    width = float(np.mean(bounds[1] - bounds[0])) if bounds else 0.0
    if width <= _ROUNDING_ERROR * size:
        return decimals_for(size, 3)
    return int(np.clip(decimals_for(size, 3), decimals_for(width, 2), decimals_for(width, 3)))


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _periods(run: Run, number: int) -> str:
    steps = {calendar.step for calendar in run.dataset.calendars}
    step = steps.pop() if len(steps) == 1 else "period"
    return count(number, step if step in _PERIODS + _OPEN_DAYS else "period")


def _span(run: Run) -> str:
    horizon, gap = run.recipe.horizon, run.recipe.gap
    periods = _periods(run, horizon)
    if gap:
        return f"the {periods} after a gap of {gap:,}"
    return f"the next {periods.removeprefix('1 ')}"


def _earlier(run: Run, back: int) -> str:
    if back == run.recipe.horizon:
        return f"in the last {_periods(run, back).removeprefix('1 ')}"
    return f"{_periods(run, back)} earlier"


def _change(run: Run, index: int, forecast: Floats) -> tuple[float, int] | None:
    """The relative change from the latest like periods, and how many periods earlier they are.

    Whole seasons are stepped back, or every December would look like growth. Periods whose earlier
    value is missing, or was set aside by cleaning, are left out on both sides.
    """
    series = run.data[index].edited(len(run.dataset.series[index]))
    positions = run.forecast_positions(index)
    back = -(-(int(positions[-1]) + 1 - len(series)) // series.season) * series.season
    earlier = positions - back
    if earlier[0] < 0 or not (known := series.observed[earlier]).any():
        return None
    before, after = series.values[earlier][known], forecast[known]
    if before.min() < 0 or after.min() < 0 or before.sum() == 0:
        return None
    return float(after.sum() / before.sum() - 1), back


def _first_time(run: Run) -> str:
    calendar, label = run.dataset.calendars[0], str(run.forecast_table["ds"].iloc[0])
    if calendar.step == "month":
        return f"{calendar.axis(run.forecast_positions(0))[0].item():%B %Y}"
    if calendar.unit == "s":
        return label[:19].removesuffix(":00")  # local time, without the offset
    return label if calendar.dated else f"period {label}"


def _one_series(run: Run) -> str:
    levels = sorted(run.recipe.intervals.levels)
    (forecast, *bounds), decimals = run.forecast_values[0], forecast_decimals(run, 0)
    first = f"for {_first_time(run)} is {with_decimals(forecast[0], decimals)}"
    if levels:
        low, high = (with_decimals(side[0], decimals) for side in bounds[:2])
        first += f" ({levels[0]:g}% interval: {low} to {high})"
    if len(forecast) == 1:
        return f"The forecast {first}."
    mean = f"Over {_span(run)} the forecast averages {with_decimals(forecast.mean(), decimals)}"
    if compared := _change(run, 0, forecast):
        change, back = compared
        decimals = 1 if abs(change) < _STEADY else 0
        size = f"{abs(change):,.{decimals}%} {'more' if change > 0 else 'less'} than"
        size = "about the same as" if abs(change) < _NEGLIGIBLE else size
        mean += f", {size} {_earlier(run, back)}"
        earlier = run.forecast_positions(0) - back
        if left_out := int(
            (~run.data[0].edited(len(run.dataset.series[0])).observed[earlier]).sum()
        ):
            mean += f" (without {count(left_out, 'value')} missing or set aside then)"
    return f"{mean}. The forecast {first}."


def _many_series(run: Run) -> str:
    forecasts = run.forecast_values[:, 0]
    opening = f"{len(forecasts):,} series are forecast for {_span(run)}."
    compared = [each for i, row in enumerate(forecasts) if (each := _change(run, i, row))]
    changes = np.array([change for change, _ in compared])
    if not len(changes):
        return opening
    counts = {
        "higher": (changes >= _STEADY).sum(),
        "lower": (changes <= -_STEADY).sum(),
        f"within {_STEADY:.0%}": (np.abs(changes) < _STEADY).sum(),
        "not comparable": len(forecasts) - len(changes),
    }
    parts = [
        f"{'all' if n == len(forecasts) else f'{n:,}'} {'is' if n == 1 else 'are'} {what}"
        for what, n in counts.items()
        if n
    ]
    back = Counter(back for _, back in compared).most_common(1)[0][0]
    earlier = _earlier(run, back).removeprefix("in ")
    return f"{opening} Compared with {earlier}, {_listed(parts)}."


def best_baseline(record: Record) -> str | None:
    """The one with the best holdout score by the study's metric."""
    metric, sign = record["metric"], -1 if record["higher_is_better"] else 1
    scores = {name: own[metric] for name, own in record["baselines"].items() if metric in own}
    return min(scores, key=lambda name: sign * scores[name], default=None)


def accuracy(record: Record, better_member: tuple[str, float] | None) -> str:
    """How the final model did on the holdout, with the name and gain of a member that beat it."""
    sentence = _against_baseline(record)
    if better_member and better_member[1] >= _WORTH_A_FIGURE and not record["leaks"]:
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
    gain, p = abs(verdict.get("gain") or 0), verdict["p_value"]
    opening, baseline = "On held-out data the model scored", f"the best baseline, {name}"
    if verdict.get("without_covariates"):
        baseline += " (which does not use all the covariates)"
    if record["holdout"][record["metric"]] == record["baselines"][name][record["metric"]]:
        return f"{opening} the same as {baseline}."
    size = f"{gain:,.0%} " if gain >= _WORTH_A_FIGURE else "slightly " if gain else ""
    result = f"{opening} {size}{'better' if verdict['beats'] else 'worse'} than {baseline}"
    if p is None:
        return f"{result}, but chance cannot be ruled out."
    return f"{result}, {'by more than chance' if p < LEVEL else 'but that could be chance'}."
