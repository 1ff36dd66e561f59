"""Splits a series into wavelet bands, forecasts each, and adds them up."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, Self, get_args

import numpy as np
from pydantic import field_validator

from tsforecast.plugin import (
    Choice,
    Fitted,
    Floats,
    Int,
    Ints,
    Model,
    Plan,
    Saved,
    Series,
    param,
    required_length,
    size_of,
)
from tsforecast_builtin.models.hybrids import (
    cached_backtest,
    cached_fit,
    cached_settle,
    longest_context,
)

Mode = Literal[
    "symmetric",
    "reflect",
    "constant",
    "smooth",
    "antireflect",
    "antisymmetric",
    "zero",
    "periodic",
    "periodization",
]


def decompose(values: Floats, wavelet: str, level: int, mode: str) -> Floats:
    """Split a series into bands by Mallat's multiresolution analysis.

    Args:
        values: The series, along the last axis.
        wavelet: The name of a discrete wavelet in PyWavelets.
        level: The number of detail bands.
        mode: How the series is extended beyond its ends.

    Returns:
        The approximation and then the details, each as long as the series.
    """
    import pywt

    with warnings.catch_warnings(action="ignore"):  # about boundary effects in short series
        return np.array(pywt.mra(values.copy(), wavelet, level, transform="dwt", mode=mode))


@lru_cache(maxsize=256)
def end_point_filters(wavelet: str, level: int, mode: str) -> Floats:
    """For each band, the linear filter that gives its last value from the latest observations.

    The transform is linear, so the weights are found by decomposing unit impulses. The arguments
    are those of `decompose`.
    """
    import pywt

    support = (pywt.Wavelet(wavelet).dec_len - 1) * (2**level - 1) + 1
    length = math.ceil(support / 2**level) * 2**level
    impulses = (np.eye(1, length, position)[0] for position in range(length))
    return np.array([decompose(pulse, wavelet, level, mode)[:, -1] for pulse in impulses]).T


@dataclass(frozen=True)
class Splitter(Saved):
    """The settings of a wavelet decomposition. If `causal`, no band value uses later data."""

    saved_as = "wavelet_splitter"

    wavelet: str
    level: int
    mode: str
    causal: bool

    def bands(self, series: Series) -> list[Series]:
        """The approximation and detail bands of `series`, which add up to it."""
        if self.causal:
            filters = end_point_filters(self.wavelet, self.level, self.mode)
            padded = np.pad(series.values, (filters.shape[1] - 1, 0), mode="edge")
            bands = np.array([np.correlate(padded, weights) for weights in filters])
        else:
            bands = decompose(series.values, self.wavelet, self.level, self.mode)
        # Some wavelets reconstruct only approximately. Taking the approximation as the remainder
        # makes the bands add up to the series.
        bands[0] = series.values - bands[1:].sum(axis=0)
        return [series.derive(band) for band in bands]


def _total(band_forecasts: list[Floats]) -> Floats:
    return np.asarray(np.sum(band_forecasts, axis=0))


@dataclass(frozen=True)
class _FittedBands(Fitted):
    saved_as = "wavelet"

    splitter: Splitter
    fits: tuple[Fitted, ...]

    def forecast(self, history: Series, horizon: int) -> Floats:
        pairs = zip(self.fits, self.splitter.bands(history), strict=True)
        return _total([fit.forecast(band, horizon) for fit, band in pairs])

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        if not self.splitter.causal:
            return super().forecast_many(series, origins, horizon)
        pairs = zip(self.fits, self.splitter.bands(series), strict=True)
        return _total([fit.forecast_many(band, origins, horizon) for fit, band in pairs])

    def size(self) -> int | None:
        return size_of(*self.fits)


class Wavelet(Model):
    """Splits the series into wavelet bands, forecasts each band, and adds the forecasts.

    The bands are one smooth approximation and `level` details. By default the decomposition is
    causal: a band's value at time t is the last value of a decomposition of the data up to t.
    """

    name = "wavelet"

    wavelet: str = param(
        "db4",
        "The name of a discrete wavelet in PyWavelets.",
        search=Choice(["haar", "db2", "db4", "sym4"]),
    )
    level: int = param(3, "The number of detail bands.", ge=1, le=8, search=Int(1, 4))
    mode: Mode = param(
        "symmetric", "How the series is extended at its ends.", search=Choice(get_args(Mode)[:5])
    )
    decomposition: Literal["causal", "whole_series"] = param(
        "causal",
        "causal uses past values only. whole_series decomposes training and test data together, "
        "as Wang (2008) does, which leaks the future.",
    )
    approximation: Model = param(
        {"name": "lssvm", "target": "change"}, "The model for the smooth approximation band."
    )
    details: Model = param("ar", "The model for each detail band.")

    _band_models: tuple[Model, ...] = ()

    @field_validator("wavelet")
    @classmethod
    def _is_discrete_wavelet(cls, name: str) -> str:
        import pywt

        if name.lower() not in pywt.wavelist(kind="discrete"):
            raise ValueError("use a discrete wavelet, such as haar, db4, sym4, coif2 or bior2.2")
        return name.lower()

    def leak(self) -> str | None:
        if self.decomposition == "causal":
            return None
        return "The whole series is decomposed before it is split, which leaks the future."

    def context(self, season: int) -> int:
        return max(longest_context(self._models(), season), 2)

    def min_length(self, season: int, horizon: int) -> int:
        return max(2, *(required_length(model, season, horizon) for model in self._models()))

    def settle(self, series: Series, horizon: int) -> Self:
        if self.leak():
            return self  # the band models settle later, in the backtest, on whole-series bands
        settled = self.model_copy()
        settled._band_models = tuple(
            cached_settle(model, band, horizon) for model, band in self._models_and_bands(series)
        )
        return settled

    def fit(self, series: Series, horizon: int) -> Fitted:
        fits = tuple(
            cached_fit(model, band, horizon) for model, band in self._models_and_bands(series)
        )
        return _FittedBands(self._splitter(), fits)

    def backtest(self, series: Series, plan: Plan) -> Floats | None:
        if plan.window and not self.leak():
            return None  # each sliding window is padded at its start, so bands cannot be shared
        pairs = self._models_and_bands(series)
        return _total([cached_backtest(model, band, plan) for model, band in pairs])

    def _models(self) -> tuple[Model, ...]:
        return self._band_models or (self.approximation, *[self.details] * self.level)

    def _splitter(self) -> Splitter:
        return Splitter(self.wavelet, self.level, self.mode, self.decomposition == "causal")

    def _models_and_bands(self, series: Series) -> list[tuple[Model, Series]]:
        return list(zip(self._models(), self._splitter().bands(series), strict=True))
