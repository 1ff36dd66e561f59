"""Seasonal ARIMA: fitted by statsmodels, forecast from its states, with a search for its orders."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field

from tsforecast.plugin import Choice, Fitted, Floats, InputError, Ints, Model, Series, note, param
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.solvers.normal import NormalForecasts

# The highest that the stepwise search tries.
_MAX_ORDERS = {"p": 5, "q": 5, "P": 2, "Q": 2, "drift": 1}
_STRONG_SEASON = 0.64  # the STL seasonal strength above which the series is seasonally differenced

_Order: TypeAlias = Annotated[int, Field(ge=0, le=50)] | Literal["auto"]
_Orders: TypeAlias = tuple[_Order, _Order, _Order] | Literal["auto"]

_AUTO_CONTEXT = 7  # the highest automatic p + d
_AUTO_SEASONS = 3  # the highest automatic P + D
_MIN_LENGTH_FOR_AUTO = 10  # values; fewer cannot tell orders apart


class Orders(NamedTuple):
    """The orders of ARIMA(p, d, q)(P, D, Q), and of the drift: its power of time, 0 for none."""

    p: int
    d: int
    q: int
    P: int
    D: int
    Q: int
    drift: int


def _regressors(series: Series, orders: Orders, origins: Ints, positions: Ints) -> Floats:
    """The known covariates, the past covariates as of each origin, and the mean and drift."""
    differences = orders.d + orders.D
    time = (series.offset + positions)[..., None] / 100
    latest = np.broadcast_to(np.maximum(origins - 1, 0), positions.shape)
    columns = [series.known_at(positions), series.past[latest]]
    if differences == 0:
        columns.append(np.ones_like(time))
    if orders.drift:
        columns.append(time**orders.drift)
    return np.concatenate(columns, axis=-1)


def _state_space(
    series: Series, orders: Orders, centre: float, spread: float, rough: bool = False
) -> Any:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    positions = np.arange(len(series))
    regressors = _regressors(series, orders, positions, positions)
    return SARIMAX(
        # Rounded, because noise in the last digits would change the optimiser's path.
        np.where(series.observed, np.round((series.values - centre) / spread, 8), np.nan),
        exog=regressors if regressors.shape[1] else None,
        order=orders[:3],
        seasonal_order=(*orders[3:6], series.season if any(orders[3:6]) else 0),
        simple_differencing=rough,
        concentrate_scale=rough and orders.p + orders.q + orders.P + orders.Q > 0,
    )


@dataclass(frozen=True)
class FittedArima(NormalForecasts):
    """The parameters of an ARIMA model that was fitted to (values - centre) / spread."""

    saved_as = "arima"

    orders: tuple[int, ...]
    centre: float
    spread: float
    parameters: Floats

    def moments(self, series: Series, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
        orders = Orders(*self.orders)
        model = _state_space(series, orders, self.centre, self.spread)
        filtered = model.filter(self.parameters, return_ssm=True)
        states = filtered.predicted_state[:, origins]
        ahead = origins[:, None] + np.arange(horizon)
        regressors = _regressors(series, orders, origins[:, None], ahead)
        forecasts = regressors @ self.parameters[: regressors.shape[-1]]
        for lead in range(horizon):
            forecasts[:, lead] += filtered.design[0, :, 0] @ states
            states = filtered.transition[:, :, 0] @ states
        deviations = np.sqrt(_variances(filtered, origins, horizon))
        return forecasts * self.spread + self.centre, deviations * self.spread


def _variances(filtered: Any, origins: Ints, horizon: int) -> Floats:
    """The forecast variance: that of the state at each origin, plus that of the later shocks."""
    loadings = [filtered.design[0, :, 0]]  # the effect of the state on each lead time
    for _ in range(horizon - 1):
        loadings.append(loadings[-1] @ filtered.transition[:, :, 0])
    effects = np.array(loadings)
    shocks = (effects @ filtered.selection[:, 0, 0]) ** 2 * filtered.state_cov[0, 0, 0]
    from_state = [
        ((effects @ filtered.predicted_state_cov[:, :, t]) * effects).sum(1) for t in origins
    ]
    return np.asarray(np.maximum(from_state, 0) + np.cumsum(shocks) - shocks)


def _estimate(
    series: Series, orders: Orders, rough: bool = False
) -> tuple[FittedArima, float, bool]:
    """The fit, its AICc, and whether it converged. `rough` is faster, but only for the AICc."""
    # The optimiser's tolerances and the diffuse prior assume innovations of about unit size.
    values = series.values
    if orders.drift:
        orders = orders._replace(drift=max(orders.d + orders.D, 1))
    centre = float(values[0] if orders.d + orders.D else values.mean())
    spread = float(np.abs(np.diff(values)).mean())
    model = _state_space(series, orders, centre, spread, rough)
    with warnings.catch_warnings(action="ignore"):  # convergence is read from the result
        result = model.fit(disp=False, maxiter=25 if rough else 200, cov_type="none")
    fitted = FittedArima(tuple(orders), centre, spread, np.asarray(result.params))
    return fitted, float(result.aicc), bool(result.mle_retvals["converged"])


def _fit_orders(series: Series, orders: Orders) -> FittedArima:
    """Fit the given orders by maximum likelihood, with a note if that does not converge."""
    fitted, _, converged = _estimate(series, orders)
    if not converged:
        note(
            "An ARIMA fit stopped before it converged. Lower orders may be more reliable.",
            code="not-converged",
        )
    return fitted


def _choose_orders(series: Series, given: dict[str, int]) -> Orders:
    """Choose the orders not `given`: D by seasonal strength, d by KPSS, the rest by AICc.

    The search is stepwise: it moves to the best neighbouring orders until none lowers the AICc.
    """
    values = series.values
    season = series.season
    D = given["D"] if "D" in given else int(_is_strongly_seasonal(values, season))
    for _ in range(D):
        values = values[season:] - values[:-season]
    d = given["d"] if "d" in given else _differences_needed(values, most=2 - min(D, 1))
    free = [key for key in _MAX_ORDERS if key not in given and (key != "drift" or d + D == 1)]
    best = Orders(0, d, 0, 0, D, 0, 0)._replace(**given)
    scores: dict[Orders, float] = {}
    while free:
        for orders in (best, *_neighbours(best, free)):
            if orders not in scores:
                scores[orders] = _aicc(series, orders)
        previous = best
        best = min(scores, key=scores.__getitem__)
        if best == previous:
            break
    return best


def _aicc(series: Series, orders: Orders) -> float:
    overlaps = (orders.P and orders.p >= series.season) or (orders.Q and orders.q >= series.season)
    if overlaps or len(series) < _fewest_values(orders, series.season):
        return np.inf
    try:
        aicc = _estimate(series, orders, rough=True)[1]
    except np.linalg.LinAlgError:  # skip a candidate that is almost non-stationary
        return np.inf
    return aicc if np.isfinite(aicc) else np.inf


def _start_up(orders: Orders, season: int) -> int:
    """How many values the differences and AR terms need before the first forecast."""
    return max(orders.p + orders.d + season * (orders.P + orders.D), 1)


def _fewest_values(orders: Orders, season: int) -> int:
    """The shortest series that these orders are fitted to."""
    return _start_up(orders, season) + orders.p + orders.q + season * orders.Q + 4


def _neighbours(orders: Orders, free: list[str]) -> Iterator[Orders]:
    """The orders that differ by one in a single free order, or in both p and q."""
    moves = [[key] for key in free]
    if "p" in free and "q" in free:
        moves.append(["p", "q"])
    for keys in moves:
        for change in (1, -1):
            moved = {key: getattr(orders, key) + change for key in keys}
            if all(0 <= value <= _MAX_ORDERS[key] for key, value in moved.items()):
                yield orders._replace(**moved)


def _differences_needed(values: Floats, most: int) -> int:
    from statsmodels.tsa.stattools import kpss

    for count in range(most):
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            return count
        with warnings.catch_warnings(action="ignore"):  # KPSS warns of p-values outside its table
            if kpss(values, nlags=int(3 * np.sqrt(len(values)) / 13))[1] >= 0.05:
                return count
        values = np.diff(values)
    return most


def _is_strongly_seasonal(values: Floats, season: int) -> bool:
    from statsmodels.tsa.seasonal import STL

    if season == 1 or len(values) < 3 * season:
        return False
    parts = STL(values, period=season, seasonal=13).fit()
    return bool(parts.resid.var() < (1 - _STRONG_SEASON) * (parts.seasonal + parts.resid).var())


class Arima(Model):
    """Seasonal ARIMA from statsmodels, with covariates as regressors.

    Orders set to auto are chosen from the data: D by the strength of the seasonality, d by KPSS
    tests, and the others by a stepwise search for the lowest AICc.
    """

    name = "arima"

    order: _Orders = param(
        "auto",
        "[p, d, q]: the AR order, differences and MA order. Any one, or the whole, may be auto.",
        search=Choice([[p, d, q] for d in (0, 1) for p in range(3) for q in range(3)]),
    )
    seasonal_order: _Orders = param(
        (0, 0, 0), "[P, D, Q]: the seasonal orders. Any one, or the whole, may be auto."
    )
    drift: bool | Literal["auto"] = param(
        "auto",
        "Include a trend: linear, or with d + D above 1, a polynomial of that degree. auto lets "
        "AICc decide if d is auto too, and otherwise means false.",
        search=Choice([False, True]),
    )

    @classmethod
    def warm_up(cls) -> None:
        import_module("statsmodels.tsa.statespace.sarimax")

    def context(self, season: int) -> int:
        given = self._given(season)
        start_up = _start_up(_lowest(given), season)
        if not {"p", "d"} <= given.keys():
            start_up += _AUTO_CONTEXT
        if not {"P", "D"} <= given.keys():
            start_up += _AUTO_SEASONS * season
        return start_up

    def min_length(self, season: int, horizon: int) -> int:
        given = self._given(season)
        if season == 1 and any(given[key] for key in "PDQ"):
            raise InputError(
                "seasonal_order needs a season, and the data has none. Set data.season."
            )
        fewest = max(_fewest_values(_lowest(given), season), self.context(season) + 2)
        if len(given) == len(Orders._fields):
            return fewest
        return max(fewest, _MIN_LENGTH_FOR_AUTO)

    def settle(self, series: Series, horizon: int) -> Self:
        orders = self._orders_for(series)
        update = {"order": orders[:3], "seasonal_order": orders[3:6], "drift": bool(orders.drift)}
        return self.model_copy(update=update)

    def fit(self, series: Series, horizon: int) -> Fitted:
        if np.ptp(series.values) == 0:
            return Naive().fit(series, horizon)
        return _fit_orders(series, self._orders_for(series))

    def _orders_for(self, series: Series) -> Orders:
        """The orders to fit to `series`, with each auto replaced by its chosen value."""
        given = self._given(series.season)
        if len(given) == len(Orders._fields) or np.ptp(series.values) == 0:
            return _lowest(given)
        orders = _choose_orders(series, given)
        seasonal = str(orders[3:6]) if any(orders[3:6]) else ""
        note(
            f"arima chose {orders[:3]}{seasonal}{' with drift' if orders.drift else ''}.",
            code="arima-orders",
        )
        return orders

    def _given(self, season: int) -> dict[str, int]:
        """The orders that are not automatic."""
        written: dict[str, int | str] = {}
        for keys, orders in (("pdq", self.order), ("PDQ", self.seasonal_order)):
            written |= dict(zip(keys, ("auto",) * 3 if orders == "auto" else orders, strict=True))
        written["drift"] = 0 if self.drift == "auto" and written["d"] != "auto" else self.drift
        if season == 1:
            written |= {key: 0 for key in "PDQ" if written[key] == "auto"}
        return {key: int(value) for key, value in written.items() if value != "auto"}


def _lowest(given: dict[str, int]) -> Orders:
    """The given orders, with 0 for all others."""
    return Orders(0, 0, 0, 0, 0, 0, 0)._replace(**given)
