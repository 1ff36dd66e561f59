"""The base of plugins that wrap another library's estimators."""

import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.plugin import Plugin
from tsforecast.plugin.estimators.building import arguments_of, built, copied, with_params
from tsforecast.plugin.estimators.resolving import known_class, refuse_caches, resolved


class WrapsEstimators(Plugin):
    """A base for a model whose parameters hold another library's estimators.

    Studies and saved models then store those estimators by class and parameters. List this base
    first, as in `class Wrapped(WrapsEstimators, Model)`.
    """

    estimator_keys: ClassVar[tuple[str, ...]] = ()
    """The parameters that may hold estimators, at any depth."""
    libraries: ClassVar[tuple[str, ...]] = ()
    """The optional packages that it imports, which a model in MLflow then requires."""

    @classmethod
    def known_classes(cls) -> Mapping[str, str]:
        """List the classes that a file may name without the user's trust.

        Returns:
            Each class's module, by the class's name. List only classes that run no code and load
            no pickle, whatever their parameters.
        """
        return {}

    @classmethod
    def build_estimator(
        cls, given: Any, params: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
    ) -> Any:
        """Make a new, unfitted estimator.

        Args:
            given: A known class's name, a mapping with the key `class`, or an object to copy.
            params: Parameters to set on it. `a__b` sets the parameter b of its part a.
            defaults: Parameters for a class that is given by its name alone, if it takes them.

        Raises:
            InputError: The class is unknown or not trusted, or it lacks one of the parameters.
        """
        known = cls.known_classes()
        given = resolved(given, known)
        rest = resolved(params, known)
        if isinstance(given, str):
            kind = known_class(given, known)
            accepted = {
                key: value for key, value in (defaults or {}).items() if key in arguments_of(kind)
            }
            given = {"class": kind, **accepted}
        if not isinstance(given, Mapping):
            return with_params(copied(given), rest)
        if "class" not in given:
            raise InputError(
                "An estimator's mapping needs the key 'class', as in {class: Ridge, alpha: 3}."
            )
        refuse_caches([given, rest])
        arguments = {key: rest.pop(key) for key in arguments_of(given["class"]) if key in rest}
        return with_params(built({**given, **arguments}), rest)

    @staticmethod
    @contextmanager
    def seeded() -> Iterator[None]:
        """Seed Python's and NumPy's global generators inside the block, then restore them."""
        python_state = random.getstate()
        numpy_state = np.random.get_state()
        random.seed(0)
        np.random.seed(0)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)


def with_names_resolved(plugin: type[Plugin], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A plugin's parameters, with the classes that they name in place of the names."""
    if not issubclass(plugin, WrapsEstimators):
        return dict(parameters)
    return {
        key: resolved(value, plugin.known_classes()) if key in plugin.estimator_keys else value
        for key, value in parameters.items()
    }
