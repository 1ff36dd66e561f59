"""Lets a strategy that evaluates points in rounds, such as generations, be a plain loop."""

from abc import abstractmethod
from collections.abc import Generator, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

from tsforecast.plugin import Point, Search

Loss = TypeVar("Loss")  # a number, or with several objectives a sequence of them
Rounds: TypeAlias = Generator[list[Point], list[Loss], None]


def key_of(point: Point) -> frozenset[tuple[str, Any]]:
    """A hashable form of a point."""
    return frozenset(point.items())


class RoundSearch(Search, Generic[Loss]):
    """Turns the generator `rounds` into the `ask` and `tell` calls of a search.

    A round's points are handed out in batches. The generator resumes when all have their losses.

    Attributes:
        starts: The points of `search.start` with their losses, known before the first round.
        prior: The keys of those that are earlier trials, each with whether its loss is exact.
    """

    def __init__(self) -> None:
        self.starts: list[tuple[Point, Loss]] = []
        self.prior: dict[object, bool] = {}
        self._loop: Rounds[Loss] | None = None
        self._waiting: list[Point] = []
        self._losses: list[Loss] = []

    @abstractmethod
    def rounds(self) -> Rounds[Loss]:
        """Yield each round's points (at least one). The yield returns their losses, in order."""

    def ask(self, count: int) -> list[Point]:
        if not self._waiting:
            losses = self._losses
            self._losses = []
            try:
                if self._loop is None:
                    self._loop = self.rounds()
                    self._waiting = next(self._loop)
                else:
                    self._waiting = self._loop.send(losses)
            except StopIteration:
                return []
        batch = self._waiting[:count]
        self._waiting = self._waiting[count:]
        return batch

    def tell_prior(self, point: Point, losses: Sequence[float], exact: bool) -> None:
        self.prior[key_of(point)] = exact or self.prior.get(key_of(point), False)
        self.tell_losses(point, losses)

    def tell(self, point: Point, loss: Any) -> None:
        if self._loop is None:
            self.starts.append((point, loss))
        else:
            self._losses.append(loss)
