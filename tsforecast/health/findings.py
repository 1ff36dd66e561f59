"""The section on the data's health: each finding, what was done, and the key that changes it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.messages import count, option, quote, some
from tsforecast._base.series import Series
from tsforecast.health.cleaning import CleanedPanel, CleanedSeries
from tsforecast.health.diagnosis import likely_ceiling
from tsforecast.health.edits import FLAT_SHARE, Edit
from tsforecast.health.forecast_limits import Limits, beyond_range, plausible_ranges

_CASES_SHOWN = 3  # in a finding's message
_TREND_BLOCKS = 6  # stretches of recent history whose means must all move one way


class Case(TypedDict):
    series: str
    start: str
    end: str
    detail: str


class Finding(TypedDict):
    """All cases of one kind."""

    kind: str
    key: str
    """The study key that changes what is done."""
    treated: bool
    message: str
    count: int
    cases: list[Case]
    """The latest first. It may hold fewer than `count`."""


class _Kind(NamedTuple):
    title: str
    key: str
    treatment: str = ""
    """What the key does when it is on. Empty for a mere warning."""
    advice: str = ""


_KINDS = {
    "last_value": _Kind(
        "The last value is far outside the pattern, and may be unfinished or a real change",
        "cleaning.last_value",
        "models see a usual value in its place, and the intervals cover both",
        f"If it is unfinished, leave it out with {option('end')}.",
    ),
    "discontinued": _Kind(
        "Sales or activity have stopped", "cleaning.discontinued", "the forecast is zero"
    ),
    "closed_now": _Kind(
        "The last values are zero, which may be a closure, the end, or data that is yet to come",
        "cleaning.discontinued",
        "the forecast is zero for as long again, and the intervals cover both",
        f"If they are yet to come, leave them out with {option('end')}.",
    ),
    "explosions": _Kind(
        "A forecast is far outside all history, with no trend or covariate as a reason",
        "cleaning.explosions",
        "such a member gets no weight, and if none is left the forecast is cut back",
    ),
    "new_covariate": _Kind(
        "A known covariate goes far outside its past range, so its effect there is a guess",
        "data.exogenous",
        advice="Check its future values.",
    ),
    "flat_forecast": _Kind(
        "The forecast is flat, though the series trends",
        "model",
        advice="Add the transform difference or detrend to the model, or choose one with a trend.",
    ),
    "passes_ceiling": _Kind(
        "The name suggests a share, and the forecast passes a ceiling that the values never did",
        "bounds",
        advice="If that is a limit, set it, as in bounds: [0, 100].",
    ),
    "outside_bounds": _Kind(
        "Values lie outside the study's bounds",
        "bounds",
        advice="Forecasts stay inside them all the same. Check the values, or change bounds.",
    ),
    "outliers": _Kind(
        "One-off spikes or dips", "cleaning.outliers", "models see usual values in their place"
    ),
    "disruptions": _Kind(
        "A disruption, after which the series is back to normal",
        "cleaning.outliers",
        "models see usual values in its place",
    ),
    "launch": _Kind("Zeros before a launch", "cleaning.launch", "models do not see them"),
    "closures": _Kind(
        "Zeros during a closure", "cleaning.closures", "models see them as missing values"
    ),
    "gaps": _Kind(
        "Long gaps in a seasonal series", "cleaning.gaps", "they are filled by the season"
    ),
    "structural_zeros": _Kind(
        "Periods that have always been zero, or in every recent cycle",
        "cleaning.structural_zeros",
        "their forecast is zero",
    ),
    "running_total": _Kind(
        "A running total, which never fell", "cleaning.limits", "no forecast or interval falls"
    ),
    "percentage": _Kind(
        "A percentage, which never passed 100",
        "cleaning.limits",
        "no forecast or interval passes 100",
        "The key bounds sets or lifts the limit.",
    ),
    "capacity": _Kind(
        "A highest value that was hit again and again, as a capacity is",
        "cleaning.limits",
        "no forecast or interval passes it",
        "The key bounds sets or lifts the limit.",
    ),
    "returns": _Kind(
        "Rare negative values, such as returns",
        "cleaning.limits",
        "the floor that nonnegative sets at zero stays",
    ),
}

# These describe a whole series, so an update with newer data does not list them again.
_LASTING = ("structural_zeros", "running_total", "percentage", "capacity", "flat_forecast")

Labels = Callable[[Ints], NDArray[np.str_]]
_Found = tuple[str, int, int, str]  # the kind, the first and the last position, and the detail


def findings(
    data: CleanedPanel,
    labels: Mapping[int, Labels],
    *,
    forecasts: Mapping[int, Floats] | None = None,
    gap: int = 0,
    exploded: Mapping[int, Sequence[str]] | None = None,
    since: Mapping[int, int] | None = None,
    most_cases: int | None = None,
) -> list[Finding]:
    """What holds at the end of each series, the most urgent kind first.

    Args:
        data: The series under the study's rules. The other arguments go by a series' index.
        labels: For each series to look at, what gives the times of positions as text.
        forecasts: Each series' forecast, or None if there is no study yet.
        gap: The lead times before the first forecast.
        exploded: The members that explode in the final fit.
        since: The first position of newer data. Only events in it are listed.
        most_cases: How many cases of each kind to list. Default: all.
    """
    cases: dict[str, list[tuple[int, Case]]] = defaultdict(list)
    for index, label in labels.items():
        cleaned = data[index]
        found = list(_in_data(cleaned))
        if forecasts is not None:
            found += _in_forecast(
                data, index, forecasts[index], gap, (exploded or {}).get(index, ())
            )
        for name, first, last, detail in found:
            if since is not None and (last < since[index] or name in _LASTING):
                continue
            is_stopped = name in ("discontinued", "closed_now")
            if since is not None and is_stopped and cleaned.diagnosis.closure_at(since[index]):
                continue  # an earlier update, or the study, has named it
            start, end = label(np.array([first, last])).tolist()
            case = Case(series=cleaned.series.id, start=start, end=end, detail=detail)
            cases[name].append((len(cleaned.series) - last, case))
    section = []
    for name, kind in _KINDS.items():
        latest_first = [case for _, case in sorted(cases[name], key=lambda pair: pair[0])]
        if latest_first:
            is_on = kind.key.removeprefix("cleaning.") in data.rules.treatments
            message = _message(kind, latest_first, is_on, in_study=forecasts is not None)
            section.append(
                Finding(
                    kind=name,
                    key=kind.key,
                    treated=is_on,
                    message=message,
                    count=len(latest_first),
                    cases=latest_first[:most_cases],
                )
            )
    return section


def _message(kind: _Kind, cases: list[Case], is_on: bool, in_study: bool) -> str:
    shown = [
        f"{quote(case['series'])} {' to '.join(dict.fromkeys((case['start'], case['end'])))}"
        + (f" ({case['detail']})" if case["detail"] else "")
        for case in cases[:_CASES_SHOWN]
    ]
    if not kind.treatment:
        done = ""
    elif is_on:
        done = f"So {kind.treatment}; {kind.key}: false turns that off."
    elif in_study:
        done = f"Not treated. With {kind.key}: true, {kind.treatment}."
    else:
        done = f"With {kind.key}: true, as in auto, {kind.treatment}."
    listed = f"{kind.title}: {some(shown, _CASES_SHOWN, len(cases))}."
    return " ".join(filter(None, (listed, done, kind.advice)))


def _in_data(cleaned: CleanedSeries) -> Iterator[_Found]:
    series = cleaned.series
    diagnosis = cleaned.diagnosis
    end = len(cleaned.series)
    edits = [edit for edit in diagnosis.edits if edit.holds(end)]
    launches = [edit for edit in edits if edit.kind == "launch"]
    if launches:
        launch = max(launches, key=lambda edit: edit.stop)
        edits = [launch, *(edit for edit in edits if edit.start >= launch.stop)]
    closures = [edit for edit in edits if edit.kind == "closures"]
    for edit in edits:
        if edit in closures or not any(c.start <= edit.start < c.stop for c in closures):
            yield _of_edit(cleaned, edit)
    # A longer cycle repeats the zeros of a shorter one.
    covered = np.zeros(end, dtype=bool)
    for periods in diagnosis.zero_periods:
        zero = periods.at(np.array([end]), np.arange(end)[None])[0]
        if (zero & ~covered).any():
            last = int(np.flatnonzero(zero & ~covered)[-1])
            detail = f"the latest; {zero[-periods.lag :].sum()} of every {periods.lag}"
            yield "structural_zeros", last, last, detail
            covered |= zero
    for flag in diagnosis.zero_flags:
        if flag.holds[end] and (flag.raised[:end] & ~covered).any():
            last = int(np.flatnonzero(flag.raised[:end])[-1])
            yield "structural_zeros", last, last, f"the latest; whenever {flag.condition}"
    if diagnosis.running_total[end]:
        yield "running_total", 0, end - 1, f"now {series.values[-1]:.10g}"
    if diagnosis.percentage[end] and cleaned.rules.bounds is None:
        yield "percentage", 0, end - 1, f"at most {series.values.max():.6g}"
    elif np.isfinite(diagnosis.capacity[end]) and cleaned.rules.bounds is None:
        hits = np.flatnonzero(series.values == diagnosis.capacity[end]).tolist()
        yield "capacity", hits[0], hits[-1], f"{series.values.max():.6g}, {len(hits)} times"
    if diagnosis.rare_returns[end]:
        last = int(np.flatnonzero((series.values < 0) & series.observed)[-1])
        yield "returns", last, last, f"{series.values[last]:.6g}"
    outside = np.flatnonzero(
        (series.values.clip(*cleaned.rules.range) != series.values) & series.observed
    )
    if len(outside):
        yield "outside_bounds", int(outside[0]), int(outside[-1]), count(len(outside), "value")


def _of_edit(cleaned: CleanedSeries, edit: Edit) -> _Found:
    kind = edit.kind
    end = len(cleaned.series)
    zeros = int((cleaned.series.values[edit.start : edit.stop] == 0).sum())
    is_of_zeros = kind not in ("gaps", "disruptions")
    detail = count(zeros, "zero") if is_of_zeros else count(edit.stop - edit.start, "value")
    if kind == "launch" and cleaned.series.values[edit.stop - 1]:
        detail += " and a partial first period"
    if kind in ("outliers", "last_value"):
        detail = f"{cleaned.series.values[edit.start]:.6g}, usually {edit.values[0]:.4g}"
    elif edit is cleaned.diagnosis.closure_at(end):
        kind = "discontinued" if cleaned.diagnosis.has_stopped(end) else "closed_now"
    return kind, edit.start, edit.stop - 1, detail


def _in_forecast(
    data: CleanedPanel, index: int, forecast: Floats, gap: int, exploded: Sequence[str]
) -> Iterator[_Found]:
    cleaned = data[index]
    end = len(cleaned.series)
    first = end + gap
    last = first + len(forecast) - 1
    row = (np.array([index]), np.array([end]))

    def explodes() -> bool:
        return bool(
            (forecast.clip(*plausible_ranges(data, *row, forecast[None], gap)) != forecast).any()
        )

    def ends_on_a_limit() -> bool:
        limits = Limits.of(data, *row, gap, len(forecast))
        return forecast[-1] in (0, limits.low[0, -1], limits.high[0, -1])

    if exploded and ("explosions" in data.rules.treatments or explodes()):
        yield "explosions", first, last, some(exploded)
    elif _ignores_trend(cleaned.seen_at(end), forecast, gap) and not ends_on_a_limit():
        yield "flat_forecast", first, last, ""
    is_new = beyond_range(cleaned.series, gap + len(forecast))[gap:]
    # An aggregate's covariates are means of its parts', which have their own findings.
    is_aggregate = cleaned.series._node and cleaned.series._node.parts > 1
    for column, of_column in zip(cleaned.series.known_columns, is_new.T, strict=True):
        leads = np.flatnonzero(of_column)
        if column.kind == "number" and leads.size and not is_aggregate:
            yield "new_covariate", first + int(leads[0]), first + int(leads[-1]), quote(column.name)
    ceiling = likely_ceiling(cleaned.series, cleaned.rules.header_of(cleaned.series.id))
    above = np.flatnonzero(forecast > ceiling)
    if cleaned.rules.bounds is None and above.size:
        yield "passes_ceiling", first + int(above[0]), first + int(above[-1]), f"over {ceiling:g}"


def _ignores_trend(history: Series, forecast: Floats, gap: int) -> bool:
    """Whether the series has risen or fallen steadily, and the forecast does not go on."""
    season = history.season
    values = history.values
    wanted = min(max(len(forecast), 8), len(values) // _TREND_BLOCKS)
    block = max(wanted // season, 1) * season
    blocks = min(len(values) // block, _TREND_BLOCKS)
    if block < 2 or blocks < (3 if block >= 12 else _TREND_BLOCKS):
        return False
    recent = values[-blocks * block :]
    steps = np.diff(recent.reshape(blocks, block).mean(axis=1))
    mean_step = steps.mean()
    if not mean_step or (steps / mean_step).min() < FLAT_SHARE:
        return False
    slope = mean_step / block
    leads = gap + np.arange(len(forecast))
    # Each forecast is compared with the last value of the same phase, in the later half.
    change = (forecast - values[-season:][leads % season])[len(leads) // 2 :].mean()
    expected = slope * season * (leads // season + 1)[len(leads) // 2 :].mean()
    noise = np.std(recent[season:] - recent[:-season])
    return bool(abs(expected) > 2 * noise and change / expected < FLAT_SHARE)
