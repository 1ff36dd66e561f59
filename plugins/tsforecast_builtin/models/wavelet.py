"""Splits a series into wavelet bands, forecasts each, and adds them up."""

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
)
from tsforecast_builtin.models import members as run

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
    """Mallat's bands along the last axis, each at full length: the approximation, then details."""
    import pywt

    with warnings.catch_warnings(action="ignore"):  # that a short series is all boundary
        return np.array(pywt.mra(values.copy(), wavelet, level, transform="dwt", mode=mode))


@lru_cache(maxsize=256)
def end_point_filters(wavelet: str, level: int, mode: str) -> Floats:
    """Each band's last value, as weights on the latest values (the transform is linear)."""
    import pywt

    reach = (pywt.Wavelet(wavelet).dec_len - 1) * (2**level - 1) + 1
    length = -(-reach // 2**level) * 2**level
    impulses = (np.eye(1, length, position)[0] for position in range(length))
    return np.array([decompose(pulse, wavelet, level, mode)[:, -1] for pulse in impulses]).T


@dataclass(frozen=True)
class Splitter(Saved):
    saved_as = "wavelet_splitter"

    wavelet: str
    level: int
    mode: str
    causal: bool

    def bands(self, series: Series) -> list[Series]:
        if self.causal:
            filters = end_point_filters(self.wavelet, self.level, self.mode)
            padded = np.pad(series.values, (filters.shape[1] - 1, 0), mode="edge")
            bands = np.array([np.correlate(padded, weights) for weights in filters])
        else:
            bands = decompose(series.values, self.wavelet, self.level, self.mode)
        # Some wavelets reconstruct only nearly; this way the bands always sum to the series.
        bands[0] = series.values - bands[1:].sum(axis=0)
        return [series.derive(band) for band in bands]


@dataclass(frozen=True)
class _FittedBands(Fitted):
    saved_as = "wavelet"

    splitter: Splitter
    fits: tuple[Fitted, ...]

    def forecast(self, history: Series, horizon: int) -> Floats:
        pairs = zip(self.fits, self.splitter.bands(history), strict=True)
        return np.asarray(
            np.array([fit.forecast(band, horizon) for fit, band in pairs]).sum(axis=0)
        )

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        if not self.splitter.causal:
            return super().forecast_many(series, origins, horizon)
        pairs = zip(self.fits, self.splitter.bands(series), strict=True)
        return np.asarray(
            np.array([fit.forecast_many(b, origins, horizon) for fit, b in pairs]).sum(axis=0)
        )


class Wavelet(Model):
    """Wavelet bands, with one model for the approximation and one for the details."""

    name = "wavelet"

    wavelet: str = param(
        "db4", "A discrete wavelet of PyWavelets.", search=Choice(["haar", "db2", "db4", "sym4"])
    )
    level: int = param(3, "How many detail bands.", ge=1, le=8, search=Int(1, 4))
    mode: Mode = param(
        "symmetric", "How the series is extended at its ends.", search=Choice(get_args(Mode)[:5])
    )
    decomposition: Literal["causal", "whole_series"] = param(
        "causal", "whole_series is the paper's protocol, and leaks the future."
    )
    approximation: Model = param({"name": "lssvm", "target": "change"}, "Models the smooth band.")
    details: Model = param("ar", "Models each detail band.")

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
        return max(run.start_up(self._models(), season), 2)

    def min_length(self, season: int, horizon: int) -> int:
        return max(2, *(required_length(model, season, horizon) for model in self._models()))

    def settle(self, series: Series, horizon: int) -> Self:
        if self.leak():
            return self  # its members settle in the backtest, on the leaking bands
        settled = self.model_copy()
        settled._band_models = tuple(run.settled(m, b, horizon) for m, b in self._pairs(series))
        return settled

    def fit(self, series: Series, horizon: int) -> Fitted:
        fits = tuple(run.fitted(model, band, horizon) for model, band in self._pairs(series))
        return _FittedBands(self._splitter(), fits)

    def backtest(self, series: Series, plan: Plan) -> Floats | None:
        if plan.window and not self.leak():
            return None  # each window pads its own start, so its bands are its own
        return np.asarray(
            np.array([run.backtested(m, b, plan) for m, b in self._pairs(series)]).sum(axis=0)
        )

    def _models(self) -> tuple[Model, ...]:
        return self._band_models or (self.approximation, *[self.details] * self.level)

    def _splitter(self) -> Splitter:
        return Splitter(self.wavelet, self.level, self.mode, self.decomposition == "causal")

    def _pairs(self, series: Series) -> list[tuple[Model, Series]]:
        return list(zip(self._models(), self._splitter().bands(series), strict=True))
