"""The kernel contract."""

from abc import abstractmethod

from tsforecast._base.arrays import Floats
from tsforecast.plugin.parameters import Contract, param
from tsforecast.plugin.ranges import Log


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

    def __call__(self, left: Floats, right: Floats) -> Floats:
        gram = self.gram(left, right)
        return gram if self.weight == 1 else gram * self.weight
