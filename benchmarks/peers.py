"""The same work as people do it today, with skforecast and scikit-learn.

As a script: skforecast's Bayesian search on the series in a file, for a number of trials.
It prints the seconds that the trials took, and the best MAE.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.kernel_ridge import KernelRidge
from sklearn.svm import SVR

LAGS, SIGMA, GAMMA, EPSILON = 8, 2.0, 10.0, 0.01
SEARCH_TRIALS, SEARCH_ORIGINS = 100, 100
GAMMA_RANGE, SIGMA_RANGE = (1e-2, 1e4), (0.5, 20.0)


def rbf_gamma(sigma: float) -> float:
    return 1 / (2 * sigma**2)


class WithBias(KernelRidge):
    """KernelRidge lacks the LS-SVM's bias. This adds it, to compare answers; it is not timed."""

    def fit(self, X, y):
        super().fit(X, np.column_stack([np.ones(len(y)), y]))
        of_ones, of_y = self.dual_coef_.T
        self.bias_ = of_y.sum() / of_ones.sum()
        self.dual_coef_ = of_y - self.bias_ * of_ones
        return self

    def predict(self, X):
        return super().predict(X) + self.bias_


def _setup(y: np.ndarray, origins: int, steps: int, ridge: type, gamma: float, sigma: float):
    from skforecast.model_selection import TimeSeriesFold
    from skforecast.recursive import ForecasterRecursive

    regressor = ridge(alpha=1 / gamma, kernel="rbf", gamma=rbf_gamma(sigma))
    first = len(y) - origins * steps
    folds = TimeSeriesFold(steps, first, refit=True, fixed_train_size=False, verbose=False)
    return ForecasterRecursive(regressor, lags=LAGS), pd.Series(y), folds


def skforecast_backtest(
    y: np.ndarray, origins: int, steps: int, ridge: type = KernelRidge, gamma=GAMMA, sigma=SIGMA
) -> np.ndarray:
    from skforecast.model_selection import backtesting_forecaster

    setup = _setup(y, origins, steps, ridge, gamma, sigma)
    with warnings.catch_warnings(action="ignore"):
        _, table = backtesting_forecaster(
            *setup, "mean_absolute_error", n_jobs=1, show_progress=False, suppress_warnings=True
        )
    return table["pred"].to_numpy().reshape(origins, steps)


def skforecast_search(y: np.ndarray, trials: int) -> tuple[float, float]:
    from skforecast.model_selection import bayesian_search_forecaster

    def space(trial):
        widths = sorted(map(rbf_gamma, SIGMA_RANGE))
        return {
            "alpha": trial.suggest_float("alpha", *sorted(1 / g for g in GAMMA_RANGE), log=True),
            "gamma": trial.suggest_float("gamma", *widths, log=True),
        }

    setup = _setup(y, SEARCH_ORIGINS, 1, KernelRidge, GAMMA, SIGMA)
    started = time.perf_counter()
    results, _ = bayesian_search_forecaster(
        *setup,
        search_space=space,
        metric="mean_absolute_error",
        n_trials=trials,
        n_jobs=1,
        show_progress=False,
        suppress_warnings=True,
    )
    return time.perf_counter() - started, float(results["mean_absolute_error"].min())


def lag_rows(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    windows = np.lib.stride_tricks.sliding_window_view(y, LAGS + 1)
    return np.ascontiguousarray(windows[:, -2::-1]), windows[:, -1].copy()


def svr(C: float, sigma: float = SIGMA, epsilon: float = EPSILON) -> SVR:
    return SVR(C=C, gamma=rbf_gamma(sigma), epsilon=epsilon)


def svr_backtest(y: np.ndarray, origins: int, C: float) -> np.ndarray:
    X, targets = lag_rows(y)
    rows = range(len(X) - origins, len(X))
    return np.array([svr(C).fit(X[:row], targets[:row]).predict(X[[row]])[0] for row in rows])


def local_svr(model, X: np.ndarray, y: np.ndarray, query: np.ndarray) -> float:
    """The plugin's neighbours and pattern search, with scikit-learn for every fit."""
    from tsforecast_builtin.models.svr import best_factors

    nearest, weights = model.neighbourhood(query, X)
    rows, targets = X[nearest], y[nearest]

    def predict(factors: np.ndarray, kept: np.ndarray, at: np.ndarray) -> float:
        sigma, C, epsilon = factors * (model.kernel.sigma, model.C, model.epsilon)
        fitted = svr(C, sigma, epsilon).fit(rows[kept], targets[kept], weights[kept])
        return fitted.predict(at[None])[0]

    def leave_one_out_error(factors: np.ndarray) -> float:
        pairs = zip(~np.eye(len(rows), dtype=bool), rows, strict=True)
        return np.square([predict(factors, *pair) for pair in pairs] - targets).mean()

    return predict(best_factors(leave_one_out_error), np.ones(len(rows), dtype=bool), query)


if __name__ == "__main__":
    print(*skforecast_search(np.loadtxt(sys.argv[1]), int(sys.argv[2])))
