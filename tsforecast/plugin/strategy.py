"""The search strategy contract."""

from abc import ABC, abstractmethod

from tsforecast.plugin.parameters import Contract
from tsforecast.plugin.ranges import Point, Space


class Search(ABC):
    """One search in progress: a pure function of its seed and of what it was asked and told.

    A study calls `ask`, then `tell` for each of those points in their order, and repeats. Points
    from `search.start` are told before the first `ask`. A resumed study replays all these calls
    on a new object, so there is no state to save.
    """

    @abstractmethod
    def ask(self, count: int) -> list[Point]:
        """Propose at most `count` points, or none to end the search. Repeats cost no trial."""

    def tell(self, point: Point, loss: float) -> None:  # noqa: B027 (random search ignores it)
        """Hear a point's loss. Lower is better, it may be negative, and a failure is infinity."""

    def describe(self, point: Point) -> dict[str, str]:
        """Facts about the winning point for the summary, such as its chromosome."""
        return {}


class Strategy(Contract):
    """A search method's settings."""

    kind = "strategy"

    @abstractmethod
    def start(self, space: Space, seed: int) -> Search:
        """Begin a search of a space with at least one dimension, or raise InputError."""

    def default_trials(self, space: Space) -> int:
        """The budget of a study that gives no `search.trials`."""
        return 100
