"""What a lag model's fit returns, and the training rows of a whole backtest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tsforecast._base.arrays import Floats, Ints


class Regressor(Protocol):
    """What `LagModel.fit_rows` returns: any object with `predict`. It need not subclass this.

    For the objective `size`, it may also have a method `size`, like that of `Fitted`.
    """

    def predict(self, X: Floats, /) -> Floats:
        """Predict the target of each row.

        Args:
            X: Features, shaped (rows, features).

        Returns:
            The predictions, shaped (rows,).
        """


@dataclass(frozen=True)
class Spans:
    """The training rows of all the fits of a backtest, which `LagModel.fit_spans` gets.

    There is one span for each origin. Span i is the rows `starts[i]:stops[i]`.

    Args:
        X: Features in time order, shaped (rows, features).
        y: Targets, shaped (rows,).
        starts: Each span's first row, non-decreasing, shaped (origins,).
        stops: The row after each span's last, non-decreasing, shaped (origins,).
    """

    X: Floats
    y: Floats
    starts: Ints
    stops: Ints

    def fit_each(self, fit_rows: Callable[[Floats, Floats], Regressor]) -> Regressor:
        """Fit on each span separately, with no speed-up.

        Args:
            fit_rows: Takes one span's `X` and `y`, and returns a regressor.

        Returns:
            A regressor that takes one row for each span, and predicts row i with fit i.
        """
        bounds = zip(self.starts, self.stops, strict=True)
        fits = [fit_rows(self.X[start:stop], self.y[start:stop]) for start, stop in bounds]
        return _Grouped(fits, np.arange(1, len(fits)))

    def fit_groups(self, labels: Ints, fit_group: Callable[["Spans"], Regressor]) -> Regressor:
        """Split the spans into groups, and fit each group together.

        Args:
            labels: A number for each span. Consecutive spans with equal labels form a group.
            fit_group: Takes a group, cut down to the rows that it uses. It returns a regressor
                that takes one row for each span of the group.

        Returns:
            A regressor that takes one row for each span, and predicts row i with fit i.
        """
        splits = np.flatnonzero(np.diff(labels)) + 1
        fits = []
        for group in np.split(np.arange(len(labels)), splits):
            starts = self.starts[group]
            stops = self.stops[group]
            rows = slice(starts[0], stops[-1])
            spans = Spans(self.X[rows], self.y[rows], starts - starts[0], stops - starts[0])
            fits.append(fit_group(spans))
        return _Grouped(fits, splits)


@dataclass(frozen=True)
class _Grouped:
    """Splits the rows at `splits`, and predicts each block with its own fit."""

    fits: list[Regressor]
    splits: Ints

    def predict(self, X: Floats) -> Floats:
        pairs = zip(self.fits, np.split(X, self.splits), strict=True)
        return np.concatenate([np.ravel(fit.predict(rows)) for fit, rows in pairs])
