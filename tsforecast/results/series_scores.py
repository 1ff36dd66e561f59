"""The holdout scores of each series, for the final model and the baselines."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from tsforecast._base.series import Series
from tsforecast.evaluation.scores import AllScores

FINAL_MODEL = "winner"  # its released label in `Result.scores`


def series_score_table(
    collection: Sequence[Series],
    by_model: Mapping[str, AllScores],
    metric: str,
    higher_is_better: bool,
) -> pd.DataFrame:
    """A row for each series and model: the final model's worst series first, the unscored last."""
    unscored = np.full(len(collection), np.nan)
    of_final = by_model[FINAL_MODEL].by_series.get(metric, unscored)
    order = np.argsort(of_final if higher_is_better else -of_final, kind="stable")
    if not any(scores.by_series for scores in by_model.values()):
        order = order[:0]
    ids = np.array([series.id for series in collection], dtype=object)
    columns = {
        "unique_id": np.repeat(ids[order], len(by_model)),
        "model": np.tile(np.array(list(by_model), dtype=object), len(order)),
    }
    for name in dict.fromkeys([metric, *(m for s in by_model.values() for m in s.by_series)]):
        scores = np.array([each.by_series.get(name, unscored) for each in by_model.values()])
        columns[name] = scores.T[order].ravel()
    return pd.DataFrame(columns)
