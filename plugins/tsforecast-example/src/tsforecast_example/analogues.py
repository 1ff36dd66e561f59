"""A model: Lorenz's method of analogues."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Int, Kernel, LagModel, Saved, param


@dataclass(frozen=True)
class Library(Saved):
    """The fitted model: the training windows X, and the value y that followed each."""

    saved_as = "tsforecast_example.library"

    kernel: Kernel
    neighbours: int
    X: Floats
    y: Floats

    def predict(self, X: Floats) -> Floats:
        similarity = self.kernel(X, self.X)
        nearest = np.argsort(-similarity, axis=1, kind="stable")[:, : self.neighbours]
        weights = np.maximum(np.take_along_axis(similarity, nearest, axis=1), 1e-300)
        return np.asarray(np.average(self.y[nearest], axis=1, weights=weights))


class Analogues(LagModel):
    """Forecasts a weighted mean of the values that followed the most similar past windows."""

    name = "analogues"

    neighbours: int = param(5, "How many windows are averaged.", ge=1, search=Int(1, 20))
    kernel: Kernel = param("rbf", "Measures how similar two windows are.")

    def min_rows(self) -> int:
        return self.neighbours

    def fit_rows(self, X: Floats, y: Floats) -> Library:
        return Library(self.kernel, self.neighbours, X, y)
