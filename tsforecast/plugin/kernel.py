"""The kernel contract."""

from abc import abstractmethod

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.plugin.parameters import Contract, param
from tsforecast.plugin.ranges import Log

_DIFFERENCE_STEP = 1e-4  # of the finite differences, in the logarithm of a feature's factor


class Kernel(Contract):
    """A similarity between two rows of features, for kernel models such as SVR.

    Define `gram`. Models call the kernel itself, `kernel(left, right)`, which multiplies `gram` by
    the parameter `weight`.

    Example:
        >>> import numpy as np
        >>> from tsforecast.plugin import Kernel
        >>> class Dot(Kernel):
        ...     name = "dot"
        ...
        ...     def gram(self, left, right):
        ...         return left @ right.T
        >>> Dot(weight=2)(np.array([[1.0, 2.0]]), np.eye(2))
        array([[2., 4.]])
    """

    kind = "kernel"

    weight: float = param(1.0, "Multiplies the kernel's values.", gt=0, search=Log(1e-2, 1e2))

    @abstractmethod
    def gram(self, left: Floats, right: Floats) -> Floats:
        """Compute the kernel between every row of `left` and every row of `right`.

        Each value must depend on its own two rows only: fast backtests pass future rows too.

        Args:
            left: Rows shaped (n, features).
            right: Rows shaped (m, features).

        Returns:
            A new array shaped (n, m), which the caller may overwrite.
        """

    def gram_gradient(self, rows: Floats, weights: Floats) -> Floats:
        """Optional speed-up: how the Gram matrix changes when one feature is stretched.

        Tuning a width for each feature needs it. By default it comes from finite differences,
        which take two Gram matrices for each feature.

        Args:
            rows: Rows shaped (n, features).
            weights: Shaped (n, n), and not always symmetric.

        Returns:
            For each feature, the derivative of `sum(weights * gram(rows, rows))` by the logarithm
            of a factor that multiplies that feature. It is shaped (features,).
        """

        def total(log_factors: Floats) -> float:
            stretched = rows * np.exp(log_factors)
            return float((weights * self.gram(stretched, stretched)).sum())

        steps = _DIFFERENCE_STEP * np.eye(rows.shape[1])
        return np.array([(total(step) - total(-step)) / (2 * _DIFFERENCE_STEP) for step in steps])

    def __call__(self, left: Floats, right: Floats) -> Floats:
        gram = self.gram(left, right)
        return gram if self.weight == 1 else gram * self.weight
