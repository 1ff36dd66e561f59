"""Any scikit-learn regressor on lag windows."""

from difflib import get_close_matches
from functools import cache
from typing import Any, Self

from pydantic import model_validator

from tsforecast.plugin import Floats, LagModel, Regressor, param


@cache
def _own_regressors() -> dict[str, type]:
    from sklearn.utils import all_estimators

    return dict(all_estimators(type_filter="regressor"))


def _class_named(name: str) -> type:
    # Look the name up rather than import it, so that a study file cannot load arbitrary code.
    short = name.rpartition(".")[2] if name.startswith("sklearn.") else name
    if short not in _own_regressors():
        nearest = get_close_matches(short, _own_regressors(), n=3, cutoff=0.3)
        raise ValueError(
            f"'{name}' is not one of scikit-learn's own regressors; the closest names are "
            f"{', '.join(nearest) or 'none'}. To use another, pass the object from Python"
        )
    return _own_regressors()[short]


class Sklearn(LagModel):
    """Any scikit-learn regressor, fitted on lag windows.

    MLPRegressor gives a back-propagation (BP) neural network. A `random_state` that is not set
    becomes 0, so that fits are repeatable.
    """

    name = "sklearn"

    estimator: Any = param(
        "Ridge",
        "The class name of a scikit-learn regressor or, from Python, any object with fit and "
        "predict.",
    )
    params: dict[str, Any] = param(
        {}, "The regressor's own parameters. Any of them may be a search range."
    )

    @model_validator(mode="after")
    def _is_buildable(self) -> Self:
        self._regressor()
        return self

    @classmethod
    def warm_up(cls) -> None:
        _own_regressors()

    def fit_rows(self, X: Floats, y: Floats) -> Regressor:
        regressor = self._regressor()
        regressor.fit(X, y)
        fitted: Regressor = regressor
        return fitted

    def _regressor(self) -> Any:
        from sklearn.base import clone

        given = self.estimator
        try:
            regressor = (
                _class_named(given)() if isinstance(given, str) else clone(given, safe=False)
            )
        except TypeError as error:
            raise ValueError(f"{given} wraps another estimator: pass it from Python") from error
        if isinstance(regressor, type) or not all(
            hasattr(regressor, m) for m in ("fit", "predict")
        ):
            raise ValueError(f"the estimator must be an object with fit and predict, not {given!r}")
        if self.params:
            regressor.set_params(**self.params)
        if hasattr(regressor, "get_params"):
            settings = regressor.get_params().items()
            unseeded = [k for k, value in settings if k.endswith("random_state") and value is None]
            regressor.set_params(**dict.fromkeys(unseeded, 0))
        return regressor
