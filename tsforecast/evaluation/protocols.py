"""The papers' ways of validating, which all leak: in sample, leave-one-out and k-fold."""

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.model_run import ModelRun, SeriesFailure
from tsforecast.evaluation.running import actual_values, require_finite
from tsforecast.evaluation.splits import Split, Splits
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.plugin.lag_model import LagModel, windows_of
from tsforecast.plugin.model import Model
from tsforecast.plugin.running import chain_for, fit_model, required_context


def run_protocol(model: Model, data: CleanedPanel, split: Split, splits: Splits) -> ModelRun:
    """Validate by one of the schemes that are not rolling. They see each series cleaned whole."""
    peers = data.peers()
    parts = [ModelRun.failed(split, {})]
    for index in split.origins:
        stop = int(split.stops[index])
        series = data[index].edited(stop).head(stop)._with(_panel=peers[data.panel[index].seasons])
        try:
            origins, forecasts, trained_on = _forecasts(model, series, splits)
            require_finite(forecasts)
        except Exception as error:
            parts.append(ModelRun.failed(split, {index: SeriesFailure.of(error)}))
            continue
        indexes = np.full(len(origins), index)
        actual = actual_values(data, split, indexes, origins, forecasts.shape[1])
        lengths = np.full(len(origins), trained_on)
        backtest = Backtest(indexes, origins, lengths, forecasts, actual, split.gap)
        parts.append(ModelRun(backtest.limited(data)))
    return ModelRun.joined(parts)


def _forecasts(model: Model, series: Series, splits: Splits) -> tuple[Ints, Floats, int]:
    """The origins, the forecasts after the gap, and how many values the model was fitted on."""
    validation = splits.validation
    if validation.scheme != "in_sample":
        folds = validation.folds if validation.scheme == "kfold" else None
        return (*_cross_validated(model, series, folds), len(series))
    max_lead = splits.validation_max_lead
    trained_on = int(validation.fit_fraction * len(series))
    origins = np.arange(required_context(model, series.season), len(series) - max_lead + 1)
    fitted = fit_model(model, series.head(trained_on), max_lead)
    return origins, fitted.forecast_many(series, origins, max_lead)[:, validation.gap :], trained_on


def _cross_validated(model: Model, series: Series, fold_count: int | None) -> tuple[Ints, Floats]:
    if not isinstance(model, LagModel):
        raise InputError(
            "loo and kfold hold out rows, so they take only lag models, such as lssvm."
        )
    chain = chain_for(model, series, 1)
    stages = chain.stages(series)
    seen = stages[-1]
    windows = windows_of(model, series.season)
    rows = windows.rows(seen, 1)
    folds: Ints = np.arange(len(rows.y))
    if fold_count is not None:
        folds = folds * fold_count // len(folds)
    predicted = model.predict_held_out(rows.X, rows.y, folds)
    forecasts = windows.decode(predicted, seen.values[rows.origins - 1], seen)[:, None]
    origins = rows.origins + len(series) - len(seen)
    return origins, chain.invert(forecasts, stages, origins)
