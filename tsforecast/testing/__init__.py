"""Conformance checks for plugin authors: call `check_plugin` in a test."""

from collections.abc import Callable, Collection
from typing import Any

from tsforecast._base.errors import InputError, suggest
from tsforecast._base.plugin import Plugin
from tsforecast.testing import common, kernels, metrics, models, strategies, transforms

__all__ = ["ConformanceError", "check_plugin"]

_SUITES: dict[str, tuple[Callable[[Any], None], ...]] = {
    "model": models.CHECKS,
    "kernel": kernels.CHECKS,
    "transform": transforms.CHECKS,
    "strategy": strategies.CHECKS,
    "metric": metrics.CHECKS,
}


class ConformanceError(AssertionError):
    """`failures` maps the name of each failed check to what went wrong."""

    def __init__(self, plugin: Plugin, failures: dict[str, str]) -> None:
        lines = (f"  {name}: {problem}" for name, problem in failures.items())
        super().__init__("\n".join([f"{type(plugin).__name__} breaks its contract.", *lines]))
        self.failures = failures


def check_plugin(plugin: Plugin | type[Plugin], *, skip: Collection[str] = ()) -> list[str]:
    """Run the suite for the plugin's kind, and return the names of the checks that it passed.

    A class is checked with its default parameters. `skip` names checks to leave out.
    """
    instance = plugin() if isinstance(plugin, type) else plugin
    if not isinstance(instance, Plugin):
        raise InputError(f"{plugin!r} is no Model, Kernel, Transform, Strategy or Metric.")
    checks = {check.__name__: check for check in (common.within_bounds, *_SUITES[instance.kind])}
    for name in skip:
        if checks.pop(name, None) is None:
            raise InputError(f"A {instance.kind} has no check '{name}'. {suggest(name, checks)}")
    failures, cause = {}, None
    for name, check in checks.items():
        try:
            check(instance)
        except common.BrokenError as error:
            failures[name] = str(error)
        except Exception as error:
            failures[name], cause = f"{type(error).__name__}: {error}", cause or error
    if failures:
        raise ConformanceError(instance, failures) from cause
    return list(checks)
