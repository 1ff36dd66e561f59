"""The base of pretrained models, which forecast batches of histories without being fitted."""

from __future__ import annotations

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import groupby
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.cache import remember
from tsforecast._base.panel import Panel
from tsforecast._base.processes import usable_cores
from tsforecast._base.series import Column, Series
from tsforecast.plugin.model import Fitted, Model
from tsforecast.plugin.parameters import param
from tsforecast.plugin.ranges import Choice

Covariates: TypeAlias = dict[str, NDArray[Any]]

_BATCH_VALUES = 16_384  # of targets and covariates; a larger batch is no faster on a processor
_LENGTH_STEP = 16  # values by which the windows of a batch may differ, so that little is padding
_MEAN_LEVELS = (np.arange(1000) + 0.5) / 1000  # the mean is that of the quantiles at these


@dataclass(frozen=True, eq=False)
class Window:
    """What one forecast may see of one series. A text covariate is an array of strings.

    Args:
        values: The latest values before the origin, shaped (n,). A gap is NaN.
        known: By name, the covariates known in advance, each shaped (n + horizon,).
        past: By name, the covariates known only up to the origin, each shaped (n,).
    """

    values: Floats
    known: Covariates
    past: Covariates

    @property
    def variates(self) -> int:
        """The target and its covariates, counted."""
        return 1 + len(self.known) + len(self.past)


class ZeroShotModel(Model):
    """A pretrained model that needs no fit. Define `predict`.

    It gets batches that mix series and origins, each cut off at its own origin. A study runs such
    models in one worker process, so load the weights once, through `remember`. A saved model
    holds the settings alone.

    Example:
        >>> import numpy as np
        >>> from tsforecast.plugin import Series, ZeroShotModel, fit_model
        >>> class Climate(ZeroShotModel):
        ...     def predict(self, windows, horizon):
        ...         quantiles = [np.nanquantile(each.values, self.levels()) for each in windows]
        ...         return np.repeat(np.array(quantiles)[..., None], horizon, axis=2)
        >>> series = Series.of([9, 1, 2, 6])
        >>> fit_model(Climate(context_length=3), series, 2).forecast(series, 2)
        array([2., 2.])
    """

    raw_covariates = True
    fitted_across_series = True

    libraries: ClassVar[tuple[str, ...]] = ()
    """The optional packages that it imports, which a model in MLflow then requires."""
    thread_safe: ClassVar[bool] = False
    """Set it to have `predict` called for several batches at once, in a thread for each core."""
    panel_settings: ClassVar[Mapping[str, Any]] = {}
    """Settings that help with many series, which `auto` uses if it can afford them."""
    quick_settings: ClassVar[Mapping[str, Any]] = {}
    """Settings that save time and lose little, which `auto` tries before a shorter context."""

    context_length: int = param(
        2048, "How many of the latest values it sees.", ge=1, search=Choice([128, 512, 2048])
    )
    backtest_context_length: int | None = param(
        None, "A shorter one for backtests alone, which make most of the forecasts.", ge=1
    )
    covariates: bool = param(True, "Give it the known and past covariates.")
    point: Literal["median", "mean"] = param(
        "median",
        "What it forecasts. In a study the default is the mean for a squared metric or unbiased.",
    )

    @abstractmethod
    def predict(self, windows: Sequence[Window], horizon: int) -> Floats:
        """Forecast a batch. No window's forecast may depend on another window.

        Args:
            windows: They have the same covariates, and may differ in length.
            horizon: How many values to forecast.

        Returns:
            The quantiles at `levels()`, shaped (windows, levels, horizon). They may cross.
        """

    def levels(self) -> Sequence[float]:
        """Return the ascending levels of `predict`'s quantiles: `[0.5]` for a point forecast."""
        return [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]

    def group_size(self, window: Window) -> int:
        """Optional: how many series learn from each other, in a model that can do so.

        If it is over 1, each batch holds series at one and the same time, and `predict` may let
        them see each other. The batches follow from the series' ids, and not from their order.

        Args:
            window: One of the series.
        """
        return 1

    def estimated_seconds(self, window: Window, horizon: int) -> float:
        """Optional: one forecast's time on one core, from sizes alone. `auto` plans with it.

        Args:
            window: A typical series.
            horizon: How many values to forecast.
        """
        return 0.0

    def settle(self, series: Series, horizon: int) -> Self:
        """Return the model that backtests use.

        Args:
            series: The training data, which it does not need.
            horizon: How many values it will usually be asked to forecast.
        """
        length = min(self.context_length, self.backtest_context_length or self.context_length)
        return self.model_copy(update={"context_length": length})

    def fit(self, series: Series, horizon: int) -> Fitted:
        """Return one object for all series, so that they are forecast in one call.

        Args:
            series: The training data, which it does not need.
            horizon: How many values it will usually be asked to forecast.
        """
        settings = {name: value for name, value in self if name != "transforms"}
        return remember((type(self), settings), lambda: _ZeroShotFit(type(self)(**settings)))


def holds_zero_shot(model: Model) -> bool:
    return any(isinstance(part, ZeroShotModel) for part in model.walk())


def window_of(model: ZeroShotModel, history: Series, horizon: int) -> Window:
    recent = history.between(max(len(history) - model.context_length, 0), len(history))
    # Within a gap longer than the window, the filled values are all that is known.
    values = np.where(recent.observed | ~recent.observed.any(), recent.values, np.nan)
    if not model.covariates:
        return Window(values, {}, {})
    known = recent.known_at(np.arange(len(recent) + horizon))
    return Window(
        values, _by_name(known, recent.known_columns), _by_name(recent.past, recent.past_columns)
    )


def _by_name(table: Floats, columns: Sequence[Column]) -> Covariates:
    """Each covariate as one array. Calendar features are left out: the values show the seasons."""
    covariates: Covariates = {}
    for (name, kind), run in groupby(enumerate(columns), lambda pair: (pair[1].name, pair[1].kind)):
        indices, described = zip(*run, strict=True)
        block = table[:, list(indices)]
        if kind == "number":
            covariates[name] = block[:, 0]
        elif kind != "calendar":
            labels = np.array([column.label for column in described])
            covariates[name] = np.where(block.any(axis=1), labels[block.argmax(axis=1)], "")
    return covariates


@dataclass(frozen=True, eq=False)
class _Batch:
    windows: Sequence[Window]
    rows: dict[int, int]
    """For each forecast that it serves, by that one's number, the position of its window."""


@dataclass(frozen=True)
class _ZeroShotFit(Fitted):
    saved_as = "zero_shot"

    model: ZeroShotModel

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        return self.forecast_panel(Panel([series]), [origins], horizon)

    def forecast_panel(self, panel: Panel, origins: Sequence[Ints], horizon: int) -> Floats:
        return self.forecast_panel_with_quantiles(panel, origins, horizon, np.array([0.5]))[0]

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats | None:
        quantiles = self.forecast_quantiles_many(history, np.array([len(history)]), horizon, levels)
        return None if quantiles is None else quantiles[:, 0]

    def forecast_quantiles_many(
        self, series: Series, origins: Ints, horizon: int, levels: Floats
    ) -> Floats | None:
        return self.forecast_panel_with_quantiles(Panel([series]), [origins], horizon, levels)[1]

    def forecast_panel_with_quantiles(
        self, panel: Panel, origins: Sequence[Ints], horizon: int, levels: Floats
    ) -> tuple[Floats, Floats | None]:
        pairs = zip(panel, origins, strict=True)
        histories = [series.head(int(origin)) for series, each in pairs for origin in each]
        given = self.model.levels()
        quantiles = self._predicted(histories, horizon, len(given))
        if len(given) == 1:
            return quantiles[:, 0], None
        averaged = _MEAN_LEVELS if self.model.point == "mean" else np.array([0.5])
        forecasts = _interpolation(given, averaged).mean(axis=0) @ quantiles
        # Rounding in the interpolation must not make equal quantiles cross.
        return forecasts, np.sort(
            (_interpolation(given, levels) @ quantiles).swapaxes(0, 1), axis=0
        )

    def _predicted(self, histories: Sequence[Series], horizon: int, level_count: int) -> Floats:
        model = self.model

        def predict(batch: _Batch) -> Floats:
            # A race asks for a few series of a group at a time.
            key = (model, batch.windows, horizon)
            found = remember(key, lambda: np.array(model.predict(batch.windows, horizon), float))
            shape = (len(batch.windows), level_count, horizon)
            if found.shape != shape:
                raise ValueError(
                    f"{type(model).__name__}.predict returned shape {found.shape}, not {shape}."
                )
            return found[list(batch.rows.values())]

        batches = list(_batches(model, histories, horizon))
        quantiles = np.empty((len(histories), level_count, horizon))
        with ThreadPoolExecutor(usable_cores()) as threads:
            results = threads.map(predict, batches) if model.thread_safe else map(predict, batches)
            for batch, result in zip(batches, results, strict=True):
                quantiles[list(batch.rows)] = result
        return np.sort(quantiles, axis=1)


def _interpolation(given: Sequence[float], wanted: Floats) -> Floats:
    """The matrix that maps quantiles to other levels. It is linear in their normal scores."""
    from scipy.interpolate import make_interp_spline
    from scipy.special import ndtri

    return np.asarray(make_interp_spline(ndtri(given), np.eye(len(given)), k=1)(ndtri(wanted)))


def _batches(model: ZeroShotModel, histories: Sequence[Series], horizon: int) -> Iterator[_Batch]:
    """They depend on neither the order of the series nor the number of cores."""
    alike = defaultdict(list)
    groups: dict[object, _Batch] = {}
    for number, history in sorted(enumerate(histories), key=lambda pair: pair[1].id):
        window = window_of(model, history, horizon)
        size = model.group_size(window)
        if size == 1:
            length = -(-len(window.values) // _LENGTH_STEP) * _LENGTH_STEP
            alike[length * window.variates, (*window.known, *window.past)].append((number, window))
            continue
        group = _group_of(model, history, horizon, size)
        if not _is_same(window, group.get(history.id)):  # as when a forecast is being explained
            group = dict(sorted((group | {history.id: window}).items()))
        batch = groups.setdefault(tuple(group.values()), _Batch(list(group.values()), {}))
        batch.rows[number] = list(group).index(history.id)
    yield from groups.values()
    for (values, _), members in alike.items():
        count = max(_BATCH_VALUES // (values + horizon), 1)
        for start in range(0, len(members), count):
            numbers, windows = zip(*members[start : start + count], strict=True)
            yield _Batch(windows, {number: position for position, number in enumerate(numbers)})


def _group_of(model: ZeroShotModel, history: Series, horizon: int, size: int) -> dict[str, Window]:
    """By id, the series that this one is forecast with. All end when it does, so nothing leaks."""
    end = history.clock[-1]

    def groups_by_id(peers: Sequence[Series]) -> dict[str, dict[str, Window]]:
        windows = [
            (peer.id, window_of(model, peer, horizon))
            for peer in sorted(peers, key=lambda peer: peer.id)
            if peer.clock[-1] == end
            and not (peer.known.size and len(peer.known) < len(peer) + horizon)
        ]
        groups = [dict(windows[start : start + size]) for start in range(0, len(windows), size)]
        return {name: group for group in groups for name in group}

    return history.pool((model, horizon, int(end)), groups_by_id).get(history.id, {})


def _is_same(window: Window, other: Window | None) -> bool:
    if other is None or not np.array_equal(window.values, other.values, equal_nan=True):
        return False
    covariates = other.known | other.past
    return all(
        np.array_equal(each, covariates[name])
        for name, each in (window.known | window.past).items()
    )
