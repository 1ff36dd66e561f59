"""Which features a set of series gets, and their values for any origins and lead times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Ints, Saved, Series
from tsforecast_builtin.features import covariates, dates
from tsforecast_builtin.features.history import CYCLES, LONG, YEARS, Features, History, span_of

_FEATURE_LIMIT = 12.0


@dataclass(frozen=True)
class Rows:
    """Features, and the level and scale that turn a predicted target into a value."""

    names: tuple[str, ...]
    X: Floats
    level: Floats
    scale: Floats


@dataclass(frozen=True)
class Layout(Saved):
    """The choices that fix a model's features.

    Args:
        seasons: The season lengths.
        horizon: The longest lead time learned. Longer ones are treated like it.
        step_days: The mean time between values, in days. 0 if the series have no dates.
        year: How many values 52 weeks hold, or 0 if the series are too short or too coarse.
    """

    saved_as = "direct_layout"

    seasons: tuple[int, ...]
    horizon: int
    step_days: float
    year: int

    @classmethod
    def of(cls, pool: Sequence[Series], horizon: int) -> "Layout":
        """The layout for these training series."""
        longest = max(pool, key=len)
        seasons, count = longest.seasons, len(longest)
        horizon = max(min(horizon, count // 2), 1)
        ends = longest.times(np.array([0, count]))
        if ends is None:
            return cls(seasons, horizon, 0.0, 0)
        step_days = float((ends[1] - ends[0]) / dates.DAY / count)
        if step_days > 20:
            return cls(seasons, horizon, step_days, 0)
        seasons = tuple(season for season in seasons if not 350 < season * step_days < 380)
        week = max(seasons, default=1)
        year = week * round(364 / step_days / week)
        return cls(seasons, horizon, step_days, year if count > 1.1 * year else 0)

    @property
    def memory(self) -> int:
        """The longest window that a feature averages over."""
        return max(LONG * span_of(self.seasons), round((YEARS + 0.1) * self.year))

    def rows(self, series: Series, origins: Ints, leads: Ints) -> Rows:
        """The row for each origin and lead time, from the values before that origin only."""
        series.known_at(origins + leads - 1)  # raises if future covariate values are missing
        reach = self.memory + (2 * CYCLES + 2) * (sum(self.seasons) + 4) + int(leads.max())
        start = max(int(origins.min()) - reach, 0)
        series, origins = series.between(start, int(origins.max())), origins - start
        values = np.where(series.observed, series.values, np.nan)
        last = series.values[origins - 1]
        history = History(values, last, self.seasons, origins, origins + leads - 1)
        features = dict(self._features(series, history))
        X = np.column_stack(list(features.values()))
        return Rows(tuple(features), X.round(7), history.level, history.scale)

    def _features(self, series: Series, history: History) -> Features:
        targets = history.targets
        yield "lead", np.log(np.minimum(targets - history.origins + 1, self.horizon))
        own = [*history.recent(), *history.seasonal()]
        times = series.times(np.arange(targets.max() + 1)) if self.step_days else None
        if times is not None:
            yearly = bool(self.year) or 20 < self.step_days < 200
            yield from dates.calendar(times[targets], self.step_days, yearly)
            if self.year:
                months = 12 * np.arange(1, YEARS + 1)
                own += history.yearly("date", dates.same_date(times, targets, months))
                if self.step_days < 6:
                    own += history.yearly("year", history.in_phase(self.year, YEARS))
        else:
            for season in self.seasons:
                yield from dates.cycle(f"phase {season}", (series.offset + targets) / season)
        for name, column in own:
            yield name, np.clip(column, -_FEATURE_LIMIT, _FEATURE_LIMIT)
        table = series.known[: targets.max() + 2]
        yield from covariates.known(history, table, series.known_columns, self.memory)
        yield from covariates.past(history, series.past)
        for place, value in enumerate(series.static):
            yield f"static {place}", np.full(len(targets), value)
