"""Daily sales of a few shops, a model of their first 200 days, and the weeks that follow."""

import numpy as np
import pandas as pd

from helpers import study
from tsforecast import load_model

START = 200


def sales(shops=("north", "south", "west"), seed=0):
    rng = np.random.default_rng(seed)
    days = pd.date_range("2023-01-02", periods=400)
    pattern = 100 + 20 * np.sin(2 * np.pi * np.arange(len(days)) / 7)
    return pd.concat(
        pd.DataFrame({"shop": shop, "day": days, "units": size * rng.normal(pattern, 6).round(1)})
        for size, shop in enumerate(shops, start=1)
    )


SALES = sales()


def tuned(table=SALES, data=(), **keys):
    data = {"frame": table[table.index < START], "id": "shop", "value": "units", **dict(data)}
    quick = {"model": "theta", "horizon": 14, "holdout": 28}
    validation = {"origins": 4, "step": 7, "refit": "never"}
    return study(data=data, validation=validation, **quick | keys).run(
        "run", workers=0, report=False
    )


def week(number, factor=1.0, table=SALES):
    rows = table[(table.index - START) // 7 == number]
    return rows.assign(units=factor * rows["units"])


def update(rows, **options):
    return load_model("run").predict(rows, save="latest", **options)
