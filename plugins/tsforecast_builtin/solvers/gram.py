"""Builds Gram matrices without exhausting memory, and predicts from kernel expansions."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Ints, Kernel, Saved, Spans, available_memory
from tsforecast_builtin.kernels import Rbf

_BLOCK_ROWS = 64  # a block and its temporaries stay in the processor's cache
_CELLS_AT_ONCE = 1 << 20  # kernel values in one chunk: 8 MB
_UNCHECKED_BYTES = 64 << 20  # a smaller matrix is not worth asking the system for its free memory
_WORKING_COPIES = 3  # of the Gram matrix, that a solver may hold at once


def _require_memory(rows: int) -> None:
    """Raise MemoryError unless there is memory to solve a Gram matrix with this many rows."""
    needed = 8 * rows * rows * _WORKING_COPIES
    if needed <= _UNCHECKED_BYTES:
        return
    free = available_memory()
    if needed > free:
        raise MemoryError(
            f"A Gram matrix of {rows:,} rows needs {needed / 1e9:.1f} GB to solve, and "
            f"{free / 1e9:.1f} GB are free. Lower max_rows or centres, or use a sliding window."
        )


def lower_gram(kernel: Kernel, X: Floats) -> Floats:
    """The Gram matrix of X in Fortran order, for LAPACK. Only its lower triangle is valid."""
    _require_memory(len(X))
    gram = np.empty((len(X), len(X)))
    filled = 0
    if type(kernel) is Rbf:  # not a subclass, which may have another formula
        filled = kernel.fill_leading_columns(X, gram, _BLOCK_ROWS)
    if filled < len(X):
        for start in range(0, len(X), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            first = max(start, filled)
            gram[rows, first:] = kernel(X[rows], X[first:])
    if not np.isfinite(gram.diagonal()).all():
        raise FloatingPointError("The kernel overflows. Add standardize to the transforms.")
    return gram.T


def full_gram(kernel: Kernel, X: Floats) -> Floats:
    """The whole symmetric Gram matrix of X."""
    gram = lower_gram(kernel, X).T
    for start in range(_BLOCK_ROWS, len(X), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        gram[rows, :start] = gram[:start, rows].T
    return gram


def chunks(count: int, width: int) -> list[slice]:
    """Split `count` rows into slices, so that a block of `width` columns uses little memory."""
    size = max(_CELLS_AT_ONCE // width, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def nearby_spans(spans: Spans, most_rows: int) -> Ints:
    """Group labels for `Spans.fit_groups`, shared by spans that end close to one another.

    The ends in a group differ by less than `most_rows`, and by less than half the shortest span.
    """
    shortest = int((spans.stops - spans.starts).min())
    return np.asarray((spans.stops - spans.stops[0]) // max(min(shortest // 2, most_rows), 1))


@dataclass(frozen=True)
class Expansion(Saved):
    """A fitted kernel regressor: f(x) = bias + Σ weightsᵢ k(x, centresᵢ)."""

    saved_as = "kernel_expansion"

    kernel: Kernel
    centres: Floats
    weights: Floats
    bias: float

    def predict(self, X: Floats) -> Floats:
        blocks = (self.kernel(X[rows], self.centres) for rows in chunks(len(X), len(self.centres)))
        return np.concatenate([block @ self.weights for block in blocks]) + self.bias

    def size(self) -> int:
        return len(self.centres)


@dataclass(frozen=True)
class SpanExpansions:
    """One fitted kernel regressor for each span, all on the same centres.

    `weights` has a row for each span, and `predict` applies regressor i to row i of its input.
    """

    kernel: Kernel
    centres: Floats
    weights: Floats
    biases: Floats

    def predict(self, X: Floats) -> Floats:
        sums = [
            np.einsum("ij,ij->i", self.kernel(X[rows], self.centres), self.weights[rows])
            for rows in chunks(len(X), len(self.centres))
        ]
        return np.asarray(np.concatenate(sums) + self.biases)
