"""The size of fitted models and regressors, for the objective `size`."""

from typing import Any

import numpy as np

# Where scikit-learn's support vector machines, kernel ridge and Gaussian processes keep their rows.
_KEPT_ROWS = ("support_", "X_fit_", "X_train_")


def size_of(*parts: object) -> int | None:
    """Count the support vectors, centres and leaves of fitted models or regressors.

    Args:
        *parts: Each is an object with a method `size`, or one of scikit-learn's kernel machines,
            trees or ensembles of those. Anything else has no size.

    Returns:
        The sum over the parts that have a size, or None if none has.

    Example:
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> from tsforecast.plugin import size_of
        >>> tree = DecisionTreeRegressor().fit([[1], [2], [3]], [5, 6, 7])
        >>> size_of(tree, tree)
        6
    """
    sizes = [int(size) for size in map(_size, parts) if size is not None]
    return sum(sizes) if sizes else None


def _size(part: Any) -> Any:
    for method in ("size", "get_n_leaves"):
        if callable(getattr(part, method, None)):
            return getattr(part, method)()
    for attribute in _KEPT_ROWS:
        if hasattr(part, attribute) and hasattr(part, "kernel"):
            return len(getattr(part, attribute))
    if hasattr(part, "named_steps"):  # a pipeline
        return _size(part[-1])
    if hasattr(part, "_predictors"):
        # Histogram gradient boosting, whose trees scikit-learn keeps private.
        return sum(tree.get_n_leaf_nodes() for trees in part._predictors for tree in trees)
    members = getattr(part, "estimators_", ())
    return size_of(*(members.ravel() if isinstance(members, np.ndarray) else members))
