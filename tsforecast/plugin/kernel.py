"""The kernel contract."""

from abc import abstractmethod

from tsforecast._base.arrays import Floats
from tsforecast.plugin.parameters import Contract, param
from tsforecast.plugin.ranges import Log


class Kernel(Contract):
    """A similarity between rows. Define `gram`; models call the kernel itself."""

    kind = "kernel"

    weight: float = param(1.0, "Multiplies the kernel's values.", gt=0, search=Log(1e-2, 1e2))

    @abstractmethod
    def gram(self, left: Floats, right: Floats) -> Floats:
        """A new matrix with the kernel's value for each row of `left` and each row of `right`."""

    def __call__(self, left: Floats, right: Floats) -> Floats:
        gram = self.gram(left, right)
        return gram if self.weight == 1 else gram * self.weight
