"""The preset contract: how `auto` chooses a study for the data."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from tsforecast._base.series import Series
from tsforecast.plugin.metric import Metric
from tsforecast.plugin.parameters import Contract

Effort: TypeAlias = Literal["fast", "normal", "best"]


@dataclass(frozen=True)
class Profile:
    """What a preset may know about the data. It holds no value from the holdout.

    Args:
        series: Each series up to the start of its holdout. One with fewer than two values
            before then is left out, and so are those outside the study's sample.
        series_count: How many series the study forecasts, the shortest included.
        length: The median length of a series, without its holdout.
        horizon: How many periods to forecast.
        seasons: The season lengths, the main one first; empty for none.
        frequency: The time between observations, such as "day" or "month".
        overridden: The dotted keys that the user sets afterwards, such as "model.lags". The
            design should have a place for each, and its notes should not speak of them.
        metric: The metric, if the user chose it. The models should then suit it.
        effort: How much work the user wants: "fast", "normal" or "best".
        seconds: The time limit of the whole run, if there is one.
    """

    series: tuple[Series, ...]
    series_count: int
    length: int
    horizon: int
    seasons: tuple[int, ...]
    frequency: str
    overridden: tuple[str, ...] = ()
    metric: Metric | None = None
    effort: Effort = "normal"
    seconds: float | None = None


class Preset(Contract):
    """Chooses the models, search and validation that `auto` runs. Define `design`.

    Example:
        >>> from tsforecast import auto
        >>> from tsforecast.plugin import Preset
        >>> class Autoregressive(Preset):
        ...     def design(self, profile):
        ...         return {"model": {"name": "ar", "order": {"int": [1, profile.length // 20]}}}
        >>> study = auto(None, 3, dataset="nile", preset=Autoregressive)
        >>> "int: [1, 4]" in study.to_yaml()
        True
    """

    kind = "preset"

    @abstractmethod
    def design(self, profile: Profile) -> dict[str, Any]:
        """Return the keys of a study that suits the data. Call `note` to explain a decision.

        Args:
            profile: The data before the holdout, and the horizon.

        Returns:
            Study keys, as a study file gives them. `model` is required. `name`, `data`, `horizon`
            and `holdout` are set by `auto`, and may not be among them.
        """
