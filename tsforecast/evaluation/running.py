"""Runs one model over a split of a panel: for validation, on the holdout, or from the end."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.notes import note
from tsforecast._base.series import Peers, Series
from tsforecast.evaluation.backtest import MODEL_LEVELS, Backtest
from tsforecast.evaluation.model_run import CONSTANT, TOO_SHORT, ModelRun, SeriesFailure
from tsforecast.evaluation.splits import Split
from tsforecast.health.cleaning import CleanedPanel, CleanedSeries
from tsforecast.plugin.model import Fitted, Model, Plan
from tsforecast.plugin.running import (
    backtest_model,
    fit_model,
    forecast_together,
    leaks_of,
    required_length,
    settle_model,
    shared_fit,
)
from tsforecast.plugin.zero_shot import ZeroShotModel
from tsforecast.space.parser import parse_constant
from tsforecast.space.tree import name_of

FALLBACKS = ("seasonal_naive", "naive")


@dataclass(eq=False)
class _Forecasts:
    """One series' forecasts at all lead times, from one or more views of it."""

    views: list[tuple[Series, Ints]]
    max_lead: int
    fitted: Fitted | None = None
    blocks: list[Floats] = field(default_factory=list)
    quantiles: list[Floats] = field(default_factory=list)
    """The model's own, for each view. Empty if it has none."""


def unsuited(
    model: Model, data: CleanedPanel, split: Split, needs_change: bool
) -> dict[int, SeriesFailure]:
    """The series that are too short for the model at their first origin, or still constant."""
    failures = {}
    for index, origins in split.origins.items():
        series = data.panel[index]
        try:
            needed = required_length(model, series.season, split.fitted_lead)
        except InputError as error:  # the model needs a season, and only other series have one
            failures[index] = SeriesFailure.of(error)
            continue
        values = (
            data[index].history(needed).values if split.is_final else series.values[: origins[0]]
        )
        if len(values) < needed:
            failures[index] = TOO_SHORT
        elif needs_change and values[0] == values[-1] and not np.ptp(values):
            failures[index] = CONSTANT
    return failures


def run_model(
    model: Model,
    data: CleanedPanel,
    split: Split,
    with_spreads: bool = False,
    fits: Mapping[int, Fitted] | None = None,
    keeps_fits: bool = False,
) -> ModelRun:
    """Forecast from each origin, with each series cleaned as it would have been there.

    Args:
        model: The model.
        data: The panel.
        split: The series and their origins.
        with_spreads: Also ask the model for its own quantiles.
        fits: The fits to forecast with. Series without one are fitted.
        keeps_fits: Return a backtest's fits at its first origin. A final split's always are.
    """
    started = time.perf_counter()
    peers = data.peers(split.cutoff)
    is_leaky = bool(leaks_of(model))
    found: dict[int, _Forecasts] = {}
    failures: dict[int, SeriesFailure] = {}

    def attempt(step: Callable[[int], object], indexes: Collection[int]) -> None:
        for index in list(indexes):
            try:
                step(index)
            except Exception as error:  # one series does not stop the others
                failures[index] = SeriesFailure.of(error)
                found.pop(index, None)

    def fit(index: int) -> None:
        pooled_with = peers[data.panel[index].seasons]
        known = (fits or {}).get(index)
        if split.is_final:
            found[index] = _final_fit(model, data[index], pooled_with, split, index, known)
        elif known:
            views = _views(model, data[index], pooled_with, split, index)
            found[index] = _Forecasts(views, split.max_lead, known)
        else:
            views = _views(model, data[index], pooled_with, split, index)
            plan = split.plan(index, data[index].window)
            found[index] = _backtest(model, views, plan, is_leaky, with_spreads)

    def complete(index: int) -> None:
        _complete(found[index], split.is_final, with_spreads)

    attempt(fit, split.origins)
    _forecast_shared_fits([each for each in found.values() if not each.blocks], with_spreads)
    attempt(complete, found)
    if not found:
        return ModelRun.failed(split, failures)
    backtest = _as_backtest(found, name_of(type(model)), data, split).limited(data)
    keeps_fits = keeps_fits or split.is_final
    kept = {index: each.fitted for index, each in found.items() if keeps_fits and each.fitted}
    return ModelRun(backtest, failures, kept, time.perf_counter() - started)


def run_fallbacks(data: CleanedPanel, split: Split) -> list[tuple[Model, ModelRun]]:
    """For series that a model fails on: seasonal naive where a fit sees a season, else naive."""
    by_name = defaultdict(list)
    for index, origins in split.origins.items():
        length = min(origins[0], data[index].window or origins[0])
        sees_a_season = 1 < data.panel[index].season <= length
        by_name["seasonal_naive" if sees_a_season else "naive"].append(index)
    models: dict[str, Model] = {name: parse_constant(name, Model, ()) for name in by_name}
    return [
        (model, run_model(model, data, split.only(by_name[name]))) for name, model in models.items()
    ]


def last_value_backtest(data: CleanedPanel, split: Split) -> Backtest:
    """What the naive forecast gives on the data as it is, without asking a plugin."""
    series, origins, trained_on = split.rows()
    horizon = split.max_lead - split.gap
    last = data.panel.values[data.panel.flat(series, origins - 1)]
    actual = actual_values(data, split, series, origins, horizon)
    return Backtest(series, origins, trained_on, np.tile(last[:, None], horizon), actual, split.gap)


def require_finite(forecasts: Floats) -> None:
    if not np.isfinite(forecasts).all():
        raise ArithmeticError("The forecast is NaN or infinite.")


def _final_fit(
    model: Model,
    cleaned: CleanedSeries,
    peers: Peers | None,
    split: Split,
    index: int,
    fitted: Fitted | None,
) -> _Forecasts:
    needed = required_length(model, cleaned.series.season, split.fitted_lead)
    history = cleaned.history(needed)._with(_panel=peers)
    fitted = fitted or fit_model(model, history, split.fitted_lead)
    return _Forecasts([(history, np.array([len(history)]))], split.leads[index], fitted)


def _views(
    model: Model, cleaned: CleanedSeries, peers: Peers | None, split: Split, index: int
) -> list[tuple[Series, Ints]]:
    """Origins that see the same series share one backtest, and so keep the model's speed-ups."""
    needed = required_length(model, cleaned.series.season, split.max_lead)
    stop = cleaned.series.offset + int(split.stops[index])
    return [
        (seen.head(stop - seen.offset)._with(_panel=peers), origins)
        for seen, origins in cleaned.views(split.origins[index], needed)
    ]


def _backtest(
    model: Model, views: list[tuple[Series, Ints]], plan: Plan, is_leaky: bool, with_spreads: bool
) -> _Forecasts:
    """Backtest each view. What is fitted only at the first origin is shared by all of them."""
    first, origins = views[0]
    training = plan.training(first, int(origins[0]))
    is_batched = plan.refit == "never"
    if isinstance(model, ZeroShotModel):
        # It learns nothing from a refit, unless that changes its transforms or what it sees.
        is_batched |= not (plan.window or (plan.refit == "all" and model.transforms))
        model = settle_model(model, training, plan.horizon) if is_batched else model
    if is_batched and not is_leaky:
        return _Forecasts(views, plan.horizon, fit_model(model, training, plan.horizon))
    with_spreads = with_spreads and not is_leaky
    if plan.refit != "all" and (len(views) > 1 or with_spreads):
        model = settle_model(model, training, plan.horizon)
    plans = (Plan(origins, plan.horizon, plan.refit, plan.window) for _, origins in views)
    blocks = [
        backtest_model(model, seen, each) for (seen, _), each in zip(views, plans, strict=True)
    ]
    # The quantiles come from the fit at the first origin, because a fast backtest has no others.
    fitted = fit_model(model, training, plan.horizon) if with_spreads else None
    return _Forecasts(views, plan.horizon, fitted, blocks)


def _forecast_shared_fits(waiting: Sequence[_Forecasts], with_spreads: bool) -> None:
    """Forecast the series that share a fit in one call, if it has `forecast_panel`."""
    levels = MODEL_LEVELS if with_spreads else None
    batches = defaultdict(list)
    for each in waiting:
        shared = each.fitted and shared_fit(each.fitted)
        if shared:
            batches[id(shared), each.max_lead].append(each)
    for (_, max_lead), batch in batches.items():
        fits = [each.fitted for each in batch for _ in each.views]
        series, origins = zip(*(view for each in batch for view in each.views), strict=True)
        try:
            together = iter(forecast_together(fits, series, origins, max_lead, levels))
        except Exception:
            continue  # They are then forecast one by one, which shows which series is at fault.
        for each in batch:
            parts = [next(together) for _ in each.views]
            each.blocks = [forecasts for forecasts, _ in parts]
            each.quantiles = [quantiles for _, quantiles in parts if quantiles is not None]


def _complete(found: _Forecasts, is_final: bool, with_spreads: bool) -> None:
    """Make the forecasts that are still lacking, check them, and add the model's quantiles."""
    fitted = found.fitted
    if fitted and not found.blocks and is_final:
        found.blocks = [fitted.forecast(found.views[0][0], found.max_lead)[None]]
    elif fitted and not found.blocks:
        found.blocks = [fitted.forecast_many(*view, found.max_lead) for view in found.views]
    for block in found.blocks:
        require_finite(block)
    if fitted and with_spreads and not found.quantiles:
        parts = [
            fitted.forecast_quantiles_many(*view, found.max_lead, MODEL_LEVELS)
            for view in found.views
        ]
        found.quantiles = [part for part in parts if part is not None]
    if len(found.quantiles) < len(found.views):
        found.quantiles = []
    if not all(np.isfinite(part).all() for part in found.quantiles):
        note(
            "Some of a model's own quantiles were not finite, so the intervals do not use those.",
            code="model-quantiles-not-finite",
        )


def _as_backtest(
    found: Mapping[int, _Forecasts], name: str, data: CleanedPanel, split: Split
) -> Backtest:
    def padded(table: Floats) -> Floats:
        """A series that needs fewer lead times than others repeats its last."""
        lacking = split.max_lead - table.shape[-1]
        return np.concatenate([table, table[..., [-1] * lacking]], axis=-1) if lacking else table

    series, origins, trained_on = split.only(found).rows()
    forecasts = np.concatenate([padded(block) for each in found.values() for block in each.blocks])
    by_model = {}
    if any(each.quantiles for each in found.values()):
        quantiles = np.full((len(MODEL_LEVELS), *forecasts.shape), np.nan)
        for index, each in found.items():
            if each.quantiles:
                start, stop = np.searchsorted(series, [index, index + 1])
                quantiles[:, start:stop] = padded(np.concatenate(each.quantiles, axis=1))
        quantiles[:, ~np.isfinite(quantiles).all(axis=0)] = np.nan
        by_model[name] = quantiles[..., split.gap :]
    actual = actual_values(data, split, series, origins, split.max_lead - split.gap)
    return Backtest(
        series, origins, trained_on, forecasts[:, split.gap :], actual, split.gap, by_model
    )


def actual_values(
    data: CleanedPanel, split: Split, series: Ints, origins: Ints, horizon: int
) -> Floats:
    """What followed each series and origin. NaN at filled gaps, and beyond the split's end."""
    positions = origins[:, None] + split.gap + np.arange(horizon)
    flat = data.panel.flat(series[:, None], positions)
    is_scored = data.panel.observed[flat] & (positions < split.stops[series, None])
    return np.where(is_scored, data.panel.values[flat], np.nan)
