"""What a lag model's fit returns, and the training rows of a whole backtest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tsforecast._base.arrays import Floats, Ints


class Regressor(Protocol):
    def predict(self, X: Floats, /) -> Floats:
        """One value for each row."""


@dataclass(frozen=True)
class Spans:
    """The fits of a backtest: fit i uses the rows `starts[i]:stops[i]`. Both never fall."""

    X: Floats
    y: Floats
    starts: Ints
    stops: Ints

    def fit_each(self, fit_rows: Callable[[Floats, Floats], Regressor]) -> Regressor:
        """The plain way: one fit for each span."""
        bounds = zip(self.starts, self.stops, strict=True)
        fits = [fit_rows(self.X[start:stop], self.y[start:stop]) for start, stop in bounds]
        return _Grouped(fits, np.arange(1, len(fits)))

    def fit_groups(self, labels: Ints, fit_group: Callable[["Spans"], Regressor]) -> Regressor:
        """Fit each run of equally labelled spans together, on just the rows that it uses."""
        splits = np.flatnonzero(np.diff(labels)) + 1
        fits = []
        for group in np.split(np.arange(len(labels)), splits):
            starts, stops = self.starts[group], self.stops[group]
            rows = slice(starts[0], stops[-1])
            spans = Spans(self.X[rows], self.y[rows], starts - starts[0], stops - starts[0])
            fits.append(fit_group(spans))
        return _Grouped(fits, splits)


@dataclass(frozen=True)
class _Grouped:
    fits: list[Regressor]
    splits: Ints

    def predict(self, X: Floats) -> Floats:
        pairs = zip(self.fits, np.split(X, self.splits), strict=True)
        return np.concatenate([np.ravel(fit.predict(rows)) for fit, rows in pairs])
