"""What the viewer shows of an explanation: the level, the other parts, and the covariates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.messages import some
from tsforecast._base.series import Series
from tsforecast.discovery.third_party import describe_error
from tsforecast.forecast.explanation.parts import Explanation
from tsforecast.forecast.explanation.references import columns_by_covariate
from tsforecast.results.explanation import explanations, reported_series
from tsforecast.results.headline import periods_text
from tsforecast.results.run import Run

_MOST_BARS = 8  # parts in one stack: as many as the viewer has colours
_MOST_COVARIATES = 4  # charts under one forecast
_MOST_POINTS = 300_000  # of the covariates of series that are not explained
_INVISIBLE = 1e-6  # share of the level below which a part is rounding error
_MEANINGS = {
    "limits": "what it took to keep the forecast within its bounds, such as a floor at zero",
    "reconciliation": "what it took to make the series add up to their totals",
}


@dataclass(frozen=True)
class Subplot:
    """A chart under a series' forecast, which shares its zoom and hover."""

    title: str
    lines: Mapping[str, Floats]
    """By name. Each ends at the last drawn position, and may start after the first."""
    bars: bool = False
    """Whether to stack the values as bars, up and down from zero."""
    in_units: bool = False
    """Whether the values are in the series' units, and so are rounded as its forecast is."""


class Explained:
    """The run's explanations, which are made now if no worker has made them."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._points_left = _MOST_POINTS
        explained = run.explained
        chosen = [] if explained.by_index or explained.failure else reported_series(run)
        if chosen:
            try:
                explained.by_index = explanations(run, chosen)
            except Exception as error:  # a plugin's fault here must not cost the run its report
                explained.failure = describe_error(error)
        self._explanations = explained.by_index

    @property
    def remark(self) -> str:
        """Why some or all series have no explanation, or empty."""
        failure = self._run.explained.failure
        if failure:
            return f"The forecast could not be explained. {failure}"
        explained = len(self._explanations)
        total = len(self._run.dataset.series)
        if explained in (0, total):
            return ""
        return (
            f"To keep the run quick, the forecast is split into its parts for only the first "
            f"{explained:,} of the {total:,} series, from the worst. In Python, result.explain() "
            "and load_model(folder).explain() do it for any."
        )

    def level(self, index: int) -> Floats | None:
        return self._explanations[index].level if index in self._explanations else None

    def caption(self, index: int) -> str:
        """How to read one series' panels."""
        explanation = self._explanations.get(index)
        if not explanation:
            return ""
        shown = _visible_parts(explanation)
        texts = []
        if shown:
            texts.append("The level and the bars add up to the forecast.")
        for name in shown:
            period = name.removeprefix("season ")
            if name in explanation.components and period.isdecimal():
                cycle = periods_text(self._run, int(period))
                texts.append(f"“{name}” is the pattern that repeats every {cycle}.")
            elif name in _MEANINGS and getattr(explanation, name) is not None:
                texts.append(f"“{name}” is {_MEANINGS[name]}.")
        moved = [
            each for each, effect in explanation.effects.items() if _is_visible(effect, explanation)
        ]
        measured = [f"{e.column.name} with {e.text}" for e in moved if e.is_in_data]
        if measured:
            listed = "; ".join(measured[:_MOST_BARS])
            texts.append(f"Each effect is the model's, and proves no cause. It compares {listed}.")
        idle = [name for name in list(explanation.columns())[1:] if name not in shown]
        if idle:
            texts.append(f"No effect on this forecast: {some(idle)}.")
        return " ".join([*texts, *explanation.notes])

    def panels(self, index: int, positions: Ints) -> list[Subplot]:
        series = self._run.dataset.series[index]
        explanation = self._explanations.get(index)
        covariates = list(_covariate_panels(series, positions))
        if explanation is None:
            covariates = covariates[:_MOST_COVARIATES]
            self._points_left -= len(positions) * sum(len(each.lines) for each in covariates)
            return covariates if self._points_left >= 0 else []
        sizes = {e.column.name: np.abs(effect).sum() for e, effect in explanation.effects.items()}
        covariates.sort(key=lambda panel: -sizes[panel.title])
        # The tooltip lists a covariate's value too, under its plain name.
        parts = _visible_parts(explanation).items()
        bars = _largest({f"{name} effect" if name in sizes else name: part for name, part in parts})
        effects = [Subplot("Added to the level", bars, bars=True, in_units=True)] if bars else []
        return effects + covariates[:_MOST_COVARIATES]


def _is_visible(part: Floats, explanation: Explanation) -> bool:
    return bool(np.abs(part).max() > _INVISIBLE * np.abs(explanation.level).max())


def _visible_parts(explanation: Explanation) -> dict[str, Floats]:
    _, *parts = explanation.columns().items()
    return {name: part for name, part in parts if _is_visible(part, explanation)}


def _largest(parts: dict[str, Floats]) -> dict[str, Floats]:
    """As many as there are colours, in their order, with the smallest summed."""
    if len(parts) <= _MOST_BARS:
        return parts
    rest = sorted(parts, key=lambda name: -np.abs(parts[name]).sum())[_MOST_BARS - 1 :]
    kept = {name: part for name, part in parts.items() if name not in rest}
    return kept | {f"{len(rest)} others": np.sum([parts[name] for name in rest], axis=0)}


def _covariate_panels(series: Series, positions: Ints) -> Iterator[Subplot]:
    """A line for a number. Bars mark a flag, a holiday, and each category but the commonest."""
    for columns, table in (
        (series.known_columns, series.known),
        (series.past_columns, series.past),
    ):
        rows = np.full((len(positions), len(columns)), np.nan)
        rows[positions < len(table)] = table[positions[positions < len(table)]]
        for (name, kind), indices in columns_by_covariate(columns).items():
            drawn = rows[:, indices]
            if kind == "number":
                is_flag = set(np.unique(table[:, indices])) == {0, 1}
                yield Subplot(name, {name: drawn[:, 0]}, bars=is_flag)
            elif kind == "holiday":  # the first column marks any holiday
                yield Subplot(name, {"holiday": drawn[:, 0]}, bars=True)
            elif kind == "category":
                commonest = table[: len(series), indices].sum(axis=0).argmax()
                labels = [f"{name}: {columns[index].label or 'blank'}" for index in indices]
                marks = {label: drawn[:, k] for k, label in enumerate(labels) if k != commonest}
                if marks:
                    yield Subplot(name, _largest(marks), bars=True)
