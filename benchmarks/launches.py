"""Whether the intervals of products before their launch hold what the products then sell."""

import argparse
import tempfile
import warnings

import measuring  # noqa: F401  isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd

from tsforecast import Study

KINDS = ("Lognormal", "Few launches", "No launches", "Intermittent", "Signed", "In four shops")
WEEKS = pd.date_range("2022-01-03", periods=88, freq="7D")
HISTORY = 80
SIZES = (20, 200, 2000)  # of the categories


def catalogue(kind: str, rng: np.random.Generator) -> pd.DataFrame:
    """15 old products, some launches, and 6 new ones, in a market that walks at random."""
    late = {"Few launches": 4, "No launches": 0}.get(kind, 12)
    market = np.exp(rng.normal(0, 0.03, len(WEEKS)).cumsum())
    tables = []
    for item, start in enumerate([0] * 15 + rng.integers(15, 76, late).tolist() + [HISTORY] * 6):
        ages = np.arange(len(WEEKS) - start)
        ramp = np.minimum((ages + 1) / 6, 1) if start and late else 1
        success = rng.lognormal(0, 0.4) * ramp * market[start:]
        for shop in range(4 if kind == "In four shops" else 1):
            units = SIZES[item % 3] * (1 + shop) * success * rng.lognormal(0, 0.15, len(ages))
            if kind == "Intermittent":
                units = rng.poisson(0.4 * (1 + item % 3) * success)
            if kind == "Signed":
                units = 10 * (item % 3 + np.log(success)) + rng.normal(size=len(ages))
            keys = {"category": item % 3, "item": item, "shop": shop}
            tables.append(pd.DataFrame({**keys, "ds": WEEKS[start:], "y": units}))
    return pd.concat(tables, ignore_index=True)


def measure(kind: str, seed: int) -> dict[str, float]:
    table = catalogue(kind, np.random.default_rng(seed))
    is_future = table["ds"] >= WEEKS[HISTORY]
    is_new = ~table["item"].isin(table["item"][~is_future])
    given = table.assign(y=table["y"].mask(is_future))[is_new | ~is_future]
    data = {"frame": given, "id": ["category", "item", "shop"], "season": 1}
    model = {"name": "recent_mean", "window": 8}
    study = Study(data=data, model=model, horizon=len(WEEKS) - HISTORY, tracking=False)
    with tempfile.TemporaryDirectory() as folder:
        rows = study.run(folder, workers=0, report=False).forecast[-is_new.sum() :]
    actual = table["y"][is_new].to_numpy()
    return {
        f"{level}%": (rows[f"lo_{level}"].le(actual) & rows[f"hi_{level}"].ge(actual)).mean()
        for level in (80, 95)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore")
    means = {kind: pd.DataFrame([measure(kind, seed) for seed in seeds]).mean() for kind in KINDS}
    print((100 * pd.DataFrame(means).T).round())


if __name__ == "__main__":
    main()
