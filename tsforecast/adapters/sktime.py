"""A study as an sktime forecaster."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tsforecast._auto import auto
from tsforecast._base.errors import InputError
from tsforecast.study import Study

try:
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
except ModuleNotFoundError as error:
    if error.name != "sktime":
        raise
    raise ModuleNotFoundError(
        "StudyForecaster needs sktime, which is not installed. Run: pip install sktime",
        name="sktime",
    ) from error

__all__ = ["StudyForecaster"]

# sktime asks for quantiles only after the fit, so the study calibrates these.
_LOWER_LEVELS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4)
_LEVELS = (*_LOWER_LEVELS, 0.5, *(round(1 - level, 3) for level in _LOWER_LEVELS))
_DECIDED_BY_FIT = ("horizon", "model")
_COLUMN_KEYS = ("frame", "path", "dataset", "time", "value", "id", "layout", "start", "end")
_TIME = "ds"
_VALUE = "y"


class StudyForecaster(BaseForecaster):  # type: ignore[misc]
    """Tune a model with tsforecast on each `fit`, and forecast with the final model.

    The columns of `X` are covariates known in advance. `update` forecasts from newer data without
    searching again, and with `update_params` refits the tuned model.

    Args:
        model: A study's `model`, with its search ranges. Default: what `auto` chooses.
        study: The study's other keys, such as `{"search": {"trials": 20}, "data": {"season": 7}}`.
            `tracking` is off unless it is given here.
        workers: How many processes run trials. 0 runs them in this process, without time limits.
        out: Keep each fit's run in a new folder inside this one. Default: keep no files.

    Attributes:
        result_: The `Result` of the study.
        best_params_: The best trial's hyperparameters.

    Example:
        >>> from sktime.datasets import load_airline
        >>> from tsforecast import Int
        >>> from tsforecast.adapters.sktime import StudyForecaster
        >>> forecaster = StudyForecaster({"name": "ar", "order": Int(11, 13)})
        >>> forecaster.fit(load_airline(), fh=[1, 2]).predict().index.astype(str).tolist()
        ['1961-01', '1961-02']
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "tsforecast",
        "maintainers": "tsforecast",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": True,  # trials are scored at that horizon
        "capability:exogenous": True,
        "capability:non_contiguous_X": False,
        "capability:missing_values": True,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }

    def __init__(
        self,
        model: Any = None,
        study: Mapping[str, Any] | None = None,
        workers: int = 0,
        out: str | os.PathLike[str] | None = None,
    ) -> None:
        self.model = model
        self.study = study
        self.workers = workers
        self.out = out
        super().__init__()

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        self._observed = y
        self._covariates = None if X is None else X.loc[y.index]
        horizon = int(self._lead_times(fh).max())
        # The run ends with a forecast, which needs future covariates, but sktime gives those only
        # to `predict`. The last row stands in: no score or fit depends on it.
        future = None if X is None else X.loc[y.index[[-1] * horizon]]
        study = self._study(self._table(future), horizon)
        with self._new_folder() as folder:
            self.result_ = study.run(folder, workers=self.workers, report=False)
        self.best_params_ = self.result_.best_params
        self._final = self.result_.model
        self._is_updated = False
        return self

    def _update(self, y: pd.Series, X: pd.DataFrame | None, update_params: bool) -> Self:
        if (X is None) != (self._covariates is None):
            raise InputError("Give X to update if, and only if, it was given to fit.")
        # sktime moves its cutoff to the end of `y`, even if that is back in time.
        self._observed = _joined(self._observed, y)
        if X is not None:
            self._covariates = _joined(self._covariates, X.loc[y.index])
        self._is_updated = True
        if update_params:
            future = None if X is None else X.loc[y.index[-1:]]
            self._final = self._final._refitted(self._table(future))
        return self

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.Series:
        return self._forecast(fh, X)["forecast"].rename(self._observed.name)

    def _predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: list[float]) -> Any:
        levels = self._levels()
        outside = [level for level in alpha if not levels[0] <= level <= levels[-1]]
        if outside:
            raise InputError(
                f"The quantiles go from {levels[0]:g} to {levels[-1]:g}. For {outside[0]:g}, add "
                "it to the study's `quantiles` and fit again."
            )
        table = self._forecast(fh, X)
        calibrated = table[[f"q{np.format_float_positional(level)}" for level in levels]]
        # On the scale of normal scores, interpolation is exact for a normal distribution.
        rows = [np.interp(ndtri(alpha), ndtri(levels), row) for row in calibrated.to_numpy()]
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(rows, table.index, columns)

    def _forecast(self, fh: Any, X: pd.DataFrame | None) -> pd.DataFrame:
        """The rows of the final model's forecast table at these lead times."""
        leads = self._lead_times(fh)
        data = None
        horizon = int(leads.max())
        if self._covariates is not None:
            times = self._future_index(horizon)
            if X is None or not times.isin(X.index).all():
                raise InputError(
                    f"The forecaster was fitted with X, so X needs a row for each time from "
                    f"{times[0]} to {times[-1]}."
                )
            data = self._table(X.loc[times, self._covariates.columns])
        elif self._is_updated:
            data = self._table(None)
        # The saved data may end after sktime's cutoff, so the table takes its place.
        table = self._final.predict(data, horizon=horizon, replace=True)
        return table.iloc[leads - 1].set_axis(fh.to_absolute_index(self.cutoff))

    def _study(self, table: pd.DataFrame, horizon: int) -> Study:
        keys = {"tracking": False, **(self.study or {}), "quantiles": self._levels()}
        options: Any = keys.pop("data", {})
        if not isinstance(options, Mapping):
            raise InputError("The data comes from fit. Give only options, such as {'season': 7}.")
        decided = [key for key in _DECIDED_BY_FIT if key in keys]
        decided += [f"data.{key}" for key in _COLUMN_KEYS if key in options]
        decided += [k for k in ("known", "past", "static") if k in options.get("exogenous", ())]
        validation: Any = keys.get("validation") or {}
        if validation.get("gap"):
            decided.append("validation.gap")
        if decided:
            raise InputError(
                f"Leave {decided[0]} out of study. The model is an argument of its own, and fit "
                "gives the data (y), the covariates (X) and the lead times (fh)."
            )
        data = {**options, "time": _TIME, "value": _VALUE}
        known = list(table.columns[2:])
        if known:
            data["exogenous"] = {**options.get("exogenous", {}), "known": known}
        if self.model is None:
            return auto(table, horizon, overrides=keys, **data)
        return Study(data={"frame": table, **data}, model=self.model, horizon=horizon, **keys)

    def _table(self, future: pd.DataFrame | None) -> pd.DataFrame:
        """All that was observed, then the rows of `future` as the next times' covariates."""
        index = self._observed.index
        values = self._observed.to_numpy(dtype=float)
        if future is not None:
            index = index.append(self._future_index(len(future)))
            values = np.r_[values, np.full(len(future), np.nan)]
        times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        table = pd.DataFrame({_TIME: times, _VALUE: values})
        if future is None:
            return table
        covariates = pd.concat([self._covariates, future], ignore_index=True)
        names = [f"X {n}" if n in (_TIME, _VALUE) or not isinstance(n, str) else n for n in future]
        return table.join(covariates.set_axis(names, axis=1))

    def _future_index(self, count: int) -> pd.Index:
        leads = ForecastingHorizon(np.arange(1, count + 1), is_relative=True, freq=self.cutoff)
        return leads.to_absolute_index(self.cutoff)

    def _lead_times(self, fh: Any) -> np.ndarray:
        return np.asarray(fh.to_relative(self.cutoff).to_numpy(), dtype=np.int64)

    def _levels(self) -> list[float]:
        return sorted({*_LEVELS, *(self.study or {}).get("quantiles", ())})

    def _new_folder(self) -> Any:
        """sktime fits copies for each series and each fold, which must not share a folder."""
        if self.out is None:
            return tempfile.TemporaryDirectory(prefix="tsforecast-")
        Path(self.out).mkdir(parents=True, exist_ok=True)
        return nullcontext(tempfile.mkdtemp(prefix="fit-", dir=self.out))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Give two small studies, for sktime's `check_estimator`.

        Args:
            parameter_set: Required by sktime. Every set is the same.
        """
        study = {"holdout": 0, "validation": {"origins": 2}, "data": {"season": 1}}
        searched = {"choice": ["drift", {"name": "lssvm", "lags": 1}]}
        return [{"model": "naive", "study": study}, {"model": searched, "study": study}]


def _joined(earlier: Any, later: Any) -> Any:
    """`later`, after the rows of `earlier` that precede it."""
    return pd.concat([earlier[earlier.index < later.index[0]], later])
