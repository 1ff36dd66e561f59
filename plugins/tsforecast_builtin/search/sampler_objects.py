"""Copies an Optuna sampler object of the user's, so that each search starts from the same state."""

import copy
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from tsforecast.plugin import InputError

_SEEDS = 2**32


def is_sampler(given: object) -> bool:
    """Whether this is an instance of one of Optuna's samplers, without importing Optuna."""
    return hasattr(given, "sample_independent") and not isinstance(given, type)


def seeded_copy(sampler: Any, seed: int) -> Any:
    """A copy whose randomness depends only on the sampler's own seed, if any, and on `seed`.

    With a `seed` of 0, a sampler that has its own draws the numbers that it would in Optuna.
    """
    from optuna.samplers import QMCSampler

    held = [each for part in _parts(sampler, set()) for each in _held_by(part)]
    locks = {id(each): threading.Lock() for each in held if type(each) is type(threading.Lock())}
    try:
        own = copy.deepcopy(sampler, locks)  # a lock cannot be copied, so it is replaced
    except Exception as error:
        raise InputError(
            f"The sampler {type(sampler).__name__} cannot be copied ({error}), and each search "
            "needs its own. Define its __deepcopy__."
        ) from error
    for place, part in enumerate(_parts(own, set())):
        # Optuna has no public way to seed a sampler that already exists.
        if type(part).__name__ == "LazyRandomState" and part._rng is None:
            part._rng = np.random.RandomState([seed, place])
        elif isinstance(part, np.random.RandomState) and seed:
            part.seed([seed, part.randint(_SEEDS // 2)])
        elif isinstance(part, QMCSampler):
            is_seeded = part._seed < _SEEDS  # if not, it drew 64 random bits
            part._seed = (is_seeded * part._seed + seed) % _SEEDS
    return own


def _held_by(part: Any) -> list[Any]:
    return list(getattr(part, "__dict__", {}).values())


def _parts(part: Any, seen: set[int]) -> Iterator[Any]:
    """A sampler, the samplers and operators that it holds, and their random states."""
    is_optunas = type(part).__module__.startswith("optuna") or is_sampler(part)
    if id(part) in seen or not (is_optunas or isinstance(part, np.random.RandomState)):
        return
    seen.add(id(part))
    held = _held_by(part)
    yield part
    for each in held:
        yield from _parts(each, seen)
