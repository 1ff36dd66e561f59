"""The search strategy contract."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from tsforecast.plugin.parameters import Contract
from tsforecast.plugin.ranges import Point, Space


class Search(ABC):
    """One search in progress, which `Strategy.start` returns. Define `ask`, and usually `tell`.

    A study calls `ask`, then `tell` for each of those points in order, and repeats. Points that the
    user lists under `search.start` are told before the first `ask`.

    A resumed study replays all these calls on a new object. So there is no state to save, but the
    proposals must depend only on the seed and on those calls. `Strategy` has an example.
    """

    @abstractmethod
    def ask(self, count: int) -> list[Point]:
        """Propose points to try next.

        Args:
            count: The most points to propose.

        Returns:
            Points of the space, or an empty list to end the search. A point that was tried before
            does not count against the number of trials.
        """

    def tell(self, point: Point, loss: float) -> None:  # noqa: B027 (random search ignores it)
        """Receive the result of a trial.

        Args:
            point: The point that was tried.
            loss: Its loss. Lower is better, it may be negative, and a failed trial gives infinity.
        """

    def tell_losses(self, point: Point, losses: Sequence[float]) -> None:
        """Optional: receive the result of a trial with several objectives, in place of `tell`.

        Define it together with `Strategy.start_multiobjective`. By default, `tell` gets the first
        loss.

        Args:
            point: The point that was tried.
            losses: One for each objective, in the study's order. Lower is better, and a failed
                trial gives infinity for all.
        """
        self.tell(point, losses[0])

    def tell_prior(self, point: Point, losses: Sequence[float], exact: bool) -> None:
        """Optional: receive a trial from before a range was widened or a start point was added.

        These calls come before all others. By default an exact point is told as a start point is,
        and any other is ignored.

        Args:
            point: A point of the space.
            losses: The trial's loss, or one for each objective.
            exact: False if the trial lies between the values that a range with `bits` now has, and
                `point` is only the nearest to it.
        """
        if exact and len(losses) == 1:
            self.tell(point, losses[0])
        elif exact:
            self.tell_losses(point, losses)

    def describe(self, point: Point) -> dict[str, str]:
        """Give extra facts about the best trial for the summary, such as its chromosome.

        Args:
            point: The best trial's point.

        Returns:
            The text of each fact, by its label.
        """
        return {}


class Strategy(Contract):
    """A search method and its settings. Define `start`, which returns a new `Search`.

    Example:
        >>> import numpy as np
        >>> from tsforecast.plugin import Dimension, Int, Search, Space, Strategy
        >>> class Draws(Search):
        ...     def __init__(self, space, seed):
        ...         self.space, self.rng = space, np.random.default_rng(seed)
        ...
        ...     def ask(self, count):
        ...         return [self.space.sample(self.rng) for _ in range(count)]
        >>> class Uniform(Strategy):
        ...     name = "uniform"
        ...
        ...     def start(self, space, seed):
        ...         return Draws(space, seed)
        >>> space = Space((Dimension("lags", Int(1, 8)),))
        >>> Uniform().start(space, seed=0).ask(2)
        [{'lags': 6}, {'lags': 3}]
    """

    kind = "strategy"

    @abstractmethod
    def start(self, space: Space, seed: int) -> Search:
        """Begin a search.

        Args:
            space: The hyperparameters to search. There is at least one.
            seed: The seed of all the search's randomness.

        Returns:
            A new search, which shares no state with any other.

        Raises:
            InputError: The strategy cannot search this space. Give the reason and the remedy.
        """

    def start_multiobjective(self, space: Space, seed: int, count: int) -> Search | None:
        """Optional: begin a search for the Pareto front of several objectives.

        Args:
            space: The hyperparameters to search. There is at least one.
            seed: The seed of all the search's randomness.
            count: How many losses `Search.tell_losses` will get for each trial, at least 2.

        Returns:
            A new search, or None if the strategy can follow only one loss. The study then says so,
            and calls `start` to search by the first objective.

        Raises:
            InputError: A setting does not suit several objectives. Give the reason and the remedy.
        """
        return None

    def default_trials(self, space: Space) -> int:
        """Return how many trials to run if the study does not set `search.trials`.

        Args:
            space: The hyperparameters to search.
        """
        return 100
