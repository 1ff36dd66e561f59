"""Keeps a job from a worker whose tsforecast or plugins differ from the coordinator's.

Such a worker would fit models that give other forecasts here than they gave there.
"""

import pickle
import sys
from collections.abc import Iterable
from typing import Any

from tsforecast._base.errors import RunError
from tsforecast.discovery.fingerprints import CodeRecord, compare_code, record_code
from tsforecast.discovery.sources import PACKAGES, source_digest
from tsforecast.discovery.third_party import packages_of
from tsforecast.search.executors.guard import pack_job
from tsforecast.search.job import Job


class SameCode:
    """Unpickles as the job, or raises. Every worker process checks, however late it joins."""

    def __init__(self, job: Job) -> None:
        plugins = {plugin for tree in job.trees.values() for plugin in tree.plugins()}
        plugins.add(type(job.metric))
        # The others, from --plugin or a notebook, travel with the job.
        imported = [plugin for plugin in plugins if _is_importable(plugin.__module__)]
        packages = filter(_is_importable, packages_of(plugins))
        digests = _digests([*PACKAGES, *packages])
        self._arguments = (digests, pack_job(imported), record_code(imported), pack_job(job))

    def __reduce__(self) -> tuple[Any, ...]:
        return _checked, self._arguments


def _checked(digests: dict[str, str], plugins: bytes, code: CodeRecord, job: bytes) -> Any:
    for package, found in _digests(digests).items():
        if found != digests[package]:
            problem = "differs from the coordinator's" if found else "is not installed"
            raise RunError(f"the package {package} {problem}")
    # A plugin may also call the user's modules outside its package.
    if edited := compare_code(code, record_code(pickle.loads(plugins))).edited:
        raise RunError(f"the code of {' and of '.join(edited)} differs from the coordinator's")
    return pickle.loads(job)


def _digests(packages: Iterable[str]) -> dict[str, str]:
    return {package: source_digest(package) for package in packages}


def _is_importable(module: str) -> bool:
    return module != "__main__" and getattr(sys.modules.get(module), "__spec__", None) is not None
