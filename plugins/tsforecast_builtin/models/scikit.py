"""Any scikit-learn regressor on lag windows."""

from collections.abc import Mapping
from functools import cache
from typing import Any, Self

from pydantic import model_validator

from tsforecast.plugin import Floats, LagModel, Regressor, WrapsEstimators, param

_LIGHTGBM_VERBOSITY = {"verbose", "verbosity"}  # its two names for the parameter


@cache
def sklearn_classes() -> dict[str, str]:
    """The module of each of scikit-learn's own estimators, kernels and splitters, by its name."""
    from sklearn import model_selection
    from sklearn.gaussian_process import kernels
    from sklearn.utils import all_estimators

    classes = [kind for _, kind in all_estimators()]
    classes += [kind for kind in vars(kernels).values() if isinstance(kind, type(kernels.Kernel))]
    classes += [
        model_selection.KFold,
        model_selection.ShuffleSplit,
        model_selection.TimeSeriesSplit,
    ]
    return {
        kind.__name__: kind.__module__ for kind in classes if kind.__module__.startswith("sklearn.")
    }


def repeatable(estimator: Any) -> Any:
    """Set each seed that is None to 0, in the estimator and its parts, and quieten LightGBM."""
    if not (hasattr(estimator, "get_params") and hasattr(estimator, "set_params")):
        return estimator
    params = estimator.get_params()
    unseeded = [key for key, value in params.items() if value is None and _is_seed(key, params)]
    if unseeded:
        estimator.set_params(**dict.fromkeys(unseeded, 0))
    for part in (estimator, *params.values()):
        is_lightgbm = type(part).__module__.startswith("lightgbm.")
        if is_lightgbm and _LIGHTGBM_VERBOSITY.isdisjoint(part.get_params()):
            part.set_params(verbose=-1)  # it would print some lines for each of thousands of fits
    return estimator


def _is_seed(key: str, params: Mapping[str, Any]) -> bool:
    """`seed` counts only where there is no `random_state`, which it could contradict."""
    name = key.rpartition("__")[2]
    is_only_seed = f"{key.removesuffix(name)}random_state" not in params
    return key.endswith("random_state") or (name in ("seed", "random_seed") and is_only_seed)


class Sklearn(WrapsEstimators, LagModel):
    """Any scikit-learn regressor, fitted on lag windows.

    MLPRegressor gives a back-propagation (BP) neural network. A `random_state` that is not set
    becomes 0, so that fits are repeatable.
    """

    name = "sklearn"
    estimator_keys = ("estimator", "params")

    estimator: Any = param(
        "Ridge",
        "The name of a scikit-learn regressor, {class: NAME, ...} with any estimator's parameters "
        "or, from Python, any object with fit and predict.",
    )
    params: dict[str, Any] = param(
        {}, "The regressor's own parameters. Any of them may be a search range."
    )

    @model_validator(mode="after")
    def _is_buildable(self) -> Self:
        self._regressor()
        return self

    @classmethod
    def known_classes(cls) -> Mapping[str, str]:
        return sklearn_classes()

    @classmethod
    def warm_up(cls) -> None:
        sklearn_classes()

    def fit_rows(self, X: Floats, y: Floats) -> Regressor:
        regressor: Any = self._regressor()
        with self.seeded():
            regressor.fit(X, y)
        fitted: Regressor = regressor
        return fitted

    def _regressor(self) -> Any:
        from sklearn.base import is_regressor

        given = self.estimator
        regressor = self.build_estimator(given, self.params)
        has_methods = hasattr(regressor, "fit") and hasattr(regressor, "predict")
        if isinstance(regressor, type) or not has_methods:
            raise ValueError(f"the estimator must be an object with fit and predict, not {given!r}")
        if isinstance(given, str) and not is_regressor(regressor):
            raise ValueError(f"{given} is not a regressor")
        return repeatable(regressor)
