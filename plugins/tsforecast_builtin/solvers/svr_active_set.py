"""An exact active-set solver for the ε-SVR dual, compiled with Numba.

It minimises ½ βᵀKβ - yᵀβ + ε Σ|βᵢ| with Σβᵢ = 0 and |βᵢ| ≤ Cᵢ. Each βᵢ is either pinned at 0 or
±Cᵢ, or free with a fixed sign. A step frees or pins one variable and updates a Cholesky factor of
the free rows, so a start near the solution costs a few steps, whatever C is. Cᵢ = 0 leaves a row
out, which gives backtests and leave-one-out on a single Gram matrix.
"""

import numpy as np

from tsforecast.plugin import Floats, Ints
from tsforecast_builtin.solvers.compiling import compiled

_ITERATIONS_PER_ROW = 100  # at most; more means that rounding errors make it cycle
_TOLERANCE = 1e-10  # of the optimality conditions, relative to the largest target
_ROUNDING = 2e-15  # the relative error allowed in Kβ: about ten times the machine epsilon
_SMALLEST_PIVOT = 1e-14  # relative to the diagonal; keeps a singular block factorable

_compiled = compiled(fastmath={"reassoc", "contract"})


@_compiled
def _forward(factor: Floats, size: int, vector: Floats) -> None:
    """Solve Lx = vector in place, where L is the first `size` rows of the factor."""
    for i in range(size):
        total = 0.0
        for j in range(i):
            total += factor[i, j] * vector[j]
        vector[i] = (vector[i] - total) / factor[i, i]


@_compiled
def _backward(factor: Floats, size: int, vector: Floats) -> None:
    """Solve Lᵀx = vector in place, where L is the first `size` rows of the factor."""
    for i in range(size - 1, -1, -1):
        value = vector[i] / factor[i, i]
        vector[i] = value
        for j in range(i):
            vector[j] -= factor[i, j] * value


@_compiled
def _free(K: Floats, offset: float, factor: Floats, free: Ints, size: int, row: int) -> bool:
    """Free a variable: append its row to the factor of K + offset. False if K is indefinite."""
    free[size] = row
    for j in range(size):
        factor[size, j] = K[row, free[j]] + offset
    _forward(factor, size, factor[size])
    diagonal = K[row, row] + offset
    pivot = diagonal
    for j in range(size):
        pivot -= factor[size, j] ** 2
    # If the block is singular, the tiny pivot makes the next move follow the singular direction
    # until it meets a bound.
    factor[size, size] = np.sqrt(max(pivot, _SMALLEST_PIVOT * diagonal))
    return bool(diagonal > 0 and pivot > -1e-4 * diagonal)


@_compiled
def _pin(factor: Floats, free: Ints, size: int, index: int, cosines: Floats, sines: Floats) -> None:
    """Pin a variable: delete its row, and restore the factor's shape by Givens rotations."""
    for i in range(index, size - 1):
        free[i] = free[i + 1]
        for j in range(index):
            factor[i, j] = factor[i + 1, j]
        carried = factor[i + 1, index]
        for j in range(index, i):
            following = factor[i + 1, j + 1]
            factor[i, j] = cosines[j] * carried + sines[j] * following
            carried = cosines[j] * following - sines[j] * carried
        last = factor[i + 1, i + 1]
        length = np.sqrt(carried**2 + last**2)
        cosines[i] = carried / length
        sines[i] = last / length
        factor[i, i] = length


@_compiled
def _make_feasible(beta: Floats, C: Floats) -> None:
    """Clip β to its bounds, then shrink entries until they sum to zero, free ones first."""
    excess = 0.0
    for i in range(len(beta)):
        beta[i] = min(max(beta[i], -C[i]), C[i])
        excess += beta[i]
    for spare_bounds in (True, False):
        for i in range(len(beta)):
            if beta[i] * excess > 0 and not (spare_bounds and abs(beta[i]) == C[i]):
                cut = beta[i] if abs(beta[i]) < abs(excess) else excess
                beta[i] -= cut
                excess -= cut


@_compiled
def _move(K: Floats, residuals: Floats, row: int, change: float) -> None:
    """Update the residuals y - Kβ after β[row] has changed by `change`."""
    if change != 0:
        for j in range(len(residuals)):
            residuals[j] -= change * K[row, j]


@_compiled
def _bias(residuals: Floats, beta: Floats, C: Floats, epsilon: float, from_free: float) -> float:
    """The bias: `from_free` if any variable is free, or else the middle of its optimal range."""
    low = -np.inf
    high = np.inf
    largest = 0.0
    for i in range(len(beta)):
        largest = max(largest, abs(beta[i]))
    for i in range(len(beta)):
        if C[i] == 0:
            continue
        if abs(beta[i]) <= 1e-12 * largest:
            low = max(low, residuals[i] - epsilon)
            high = min(high, residuals[i] + epsilon)
        elif abs(beta[i]) < C[i] * (1 - 1e-12):
            return from_free
        elif beta[i] > 0:
            high = min(high, residuals[i] - epsilon)
        else:
            low = max(low, residuals[i] + epsilon)
    return (low + high) / 2


@_compiled
def solve(K: Floats, y: Floats, C: Floats, epsilon: float, beta: Floats, most_free: int) -> float:
    """Move `beta` in place to the optimum.

    Args:
        K: The Gram matrix.
        y: The targets.
        C: The bound on each |βᵢ|.
        epsilon: The size of error that is not penalised.
        beta: The starting weights, which need not be feasible.
        most_free: Give up if more variables than this become free.

    Returns:
        The bias, or NaN if K is indefinite, the iterations run out or too many variables are free.
    """
    count = len(y)
    _make_feasible(beta, C)
    residuals = y.copy()  # y - Kβ
    signs = np.zeros(count)  # nonzero for the free variables
    roots = np.zeros(count)
    free = np.zeros(count, dtype=np.int64)
    factor = np.empty((count, count))
    direction = np.empty(count)
    of_ones = np.empty(count)
    # Adding a constant to K changes nothing where Σβ = 0, and makes the free block invertible.
    offset = 0.0
    y_scale = 0.0
    used = 0
    for i in range(count):
        if C[i] > 0:
            roots[i] = np.sqrt(abs(K[i, i]))
            offset += roots[i]
            y_scale = max(y_scale, abs(y[i]))
            used += 1
    offset = (offset / used) ** 2 if offset > 0 else 1.0
    size = 0
    for i in range(count):
        _move(K, residuals, i, beta[i])
        if 0 < abs(beta[i]) < C[i]:
            signs[i] = 1.0 if beta[i] > 0 else -1.0
            if not _free(K, offset, factor, free, size, i):
                return np.nan
            size += 1

    bias = 0.0
    for _ in range(_ITERATIONS_PER_ROW * count):
        # Move the free variables towards their optimum, and pin the first to meet a bound.
        if size:
            for j in range(size):
                direction[j] = residuals[free[j]] - epsilon * signs[free[j]] - bias
                of_ones[j] = 1.0
            _forward(factor, size, direction)
            _forward(factor, size, of_ones)
            numerator = 0.0
            denominator = 0.0
            for j in range(size):
                numerator += of_ones[j] * direction[j]
                denominator += of_ones[j] ** 2
            for j in range(size):
                direction[j] -= numerator / denominator * of_ones[j]
            _backward(factor, size, direction)

            length = 1.0
            blocker = -1
            stop = 0.0
            if size > 1:  # Σβ = 0 holds a lone free variable where it is
                for j in range(size):
                    i = free[j]
                    bound = signs[i] * C[i] if signs[i] * direction[j] > 0 else 0.0
                    if abs(bound - beta[i]) < length * abs(direction[j]):
                        length = abs((bound - beta[i]) / direction[j])
                        blocker = j
                        stop = bound
                for j in range(size):
                    beta[free[j]] += length * direction[j]
                    _move(K, residuals, free[j], length * direction[j])
            bias += length * numerator / denominator
            if blocker >= 0:
                beta[free[blocker]] = stop
                signs[free[blocker]] = 0.0
                _pin(factor, free, size, blocker, direction, of_ones)
                size -= 1
                continue

        # Free the pinned variable that most violates the optimality (KKT) conditions, allowing for
        # rounding error. If none does, this is the optimum.
        noise = 0.0
        for i in range(count):
            noise += abs(beta[i]) * roots[i]
        worst = 0.0
        worst_row = -1
        settled = True
        for i in range(count):
            if C[i] == 0:
                continue
            error = residuals[i] - bias
            slack = _TOLERANCE * y_scale + _ROUNDING * noise * roots[i]
            if signs[i] != 0:
                settled = settled and abs(error - epsilon * signs[i]) <= 10 * slack
                continue
            if beta[i] == 0:
                violation = abs(error) - epsilon
            else:
                violation = epsilon - (error if beta[i] > 0 else -error)
            if violation - slack > worst:
                worst = violation - slack
                worst_row = i
        if worst_row >= 0:
            towards = beta[worst_row] if beta[worst_row] != 0 else residuals[worst_row] - bias
            signs[worst_row] = 1.0 if towards > 0 else -1.0
            if size >= most_free or not _free(K, offset, factor, free, size, worst_row):
                return np.nan
            size += 1
        elif settled:
            return _bias(residuals, beta, C, epsilon, bias)
    return np.nan


@_compiled
def leave_one_out(K: Floats, y: Floats, C: Floats, epsilon: float, beta: Floats) -> Floats:
    """Predict each row from all others, starting each fit at the full solution `beta`."""
    predicted = np.empty(len(y))
    for i in range(len(y)):
        others = C.copy()
        start = beta.copy()
        others[i] = 0.0
        predicted[i] = solve(K, y, others, epsilon, start, len(y))
        for j in range(len(y)):
            predicted[i] += K[i, j] * start[j]
    return predicted
