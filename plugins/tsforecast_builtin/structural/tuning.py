"""Tunes one kernel on a sample of series, by the gradient of their evidence."""

from collections.abc import Sequence

import numpy as np

from tsforecast.plugin import Floats
from tsforecast_builtin.solvers.evidence import evidence_loss, minimise
from tsforecast_builtin.structural.kernel import Inputs, Pairs, TimeKernel

_MOST_GROUPS = 12


def tuned(
    kernel: TimeKernel, samples: Sequence[tuple[Inputs, Floats]], steps: int, max_rows: int
) -> TimeKernel:
    """The kernel with the parameters that best explain some series' inputs and targets."""
    groups: dict[bytes, tuple[Inputs, list[Floats]]] = {}
    for inputs, targets in samples:
        if targets.any():
            key = inputs.positions.tobytes() + inputs.dates.tobytes() + inputs.features.tobytes()
            groups.setdefault(key, (inputs, []))[1].append(targets)
    chosen: list[tuple[Pairs, Floats]] = []
    cells = 0
    for inputs, columns in sorted(
        groups.values(), key=lambda group: -len(group[1]) * len(group[1][0])
    ):
        cells += len(inputs.positions) ** 2
        if chosen and (cells > 1.5 * max_rows**2 or len(chosen) == _MOST_GROUPS):
            break
        chosen.append((Pairs(inputs, inputs), np.column_stack(columns)))
    if not chosen:
        return kernel

    def loss(log_parameters: Floats) -> tuple[float, Floats]:
        candidate = kernel.at(log_parameters)
        total, gradient = 0.0, np.zeros(len(log_parameters))
        for pairs, targets in chosen:
            kept: dict[int, Floats] = {}
            value, slopes = evidence_loss(candidate.covariance(pairs, kept), targets)
            total += value
            gradient += candidate.gradient(pairs, slopes, kept)
        return total, gradient

    return kernel.at(minimise(loss, kernel.log_parameters, 1.5, steps))
