"""How often `auto` gets right the patterns that a person sees at a glance.

The generators are in tests/situations. Each seed has another length and noise level.
"""

import argparse
import importlib
import itertools
import pkgutil
import sys

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np

sys.path.append(str(measuring.ROOT / "tests"))
import situations

KINDS = {
    kind.__name__: kind
    for module in pkgutil.iter_modules(situations.__path__, "situations.")
    for kind in importlib.import_module(module.name).KINDS
}
# Multiples of a kind's usual length and noise.
VARIANTS = [(1.0, 1.0), (0.75, 2.0), (1.5, 0.5), (0.75, 0.5), (1.5, 2.0)]
# By column, the number of other series and the overrides.
SETTINGS = {
    "Alone": (0, {}),
    "Alone, MASE": (0, {"metric": "mase"}),
    "Among 4": (4, {}),
    "Among 24": (24, {}),
}


def is_right(task: tuple[str, str, int]) -> bool:
    name, setting, seed = task
    others, overrides = SETTINGS[setting]
    case = KINDS[name](np.random.default_rng(seed), *VARIANTS[seed % len(VARIANTS)])
    return bool(case.is_right(situations.forecast(case, others, **overrides)))


def rows(names: list[str], settings: list[str], seeds: int) -> measuring.Rows:
    tasks = list(itertools.product(names, settings, range(seeds)))
    right = np.reshape(measuring.in_parallel(is_right, tasks), (len(names), len(settings), seeds))
    shares = right.mean(axis=2)
    yield ("Pattern", *settings)
    for name, row in zip([*names, "All"], [*shares, shares.mean(axis=0)], strict=True):
        yield (name, *(f"{share:.0%}" for share in row))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=len(VARIANTS), help="Cases of each kind.")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    args, names = measuring.parse_parts(parser, {name: name for name in KINDS})
    measuring.print_table(rows(names, args.settings, args.seeds))
