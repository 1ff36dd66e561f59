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
    indexes = range(len(collection))
    own = by_model[FINAL_MODEL].by_series.get(metric, {})
    sign = 1 if higher_is_better else -1
    order = sorted(indexes, key=lambda index: sign * own[index] if index in own else np.inf)
    if not any(scores.by_series for scores in by_model.values()):
        order = []
    metrics = dict.fromkeys([metric, *(m for s in by_model.values() for m in s.by_series)])
    rows = [(index, name) for index in order for name in by_model]
    labels = {
        "unique_id": [collection[index].id for index, _ in rows],
        "model": [name for _, name in rows],
    }
    scores = {
        m: np.array([by_model[name].by_series.get(m, {}).get(i, np.nan) for i, name in rows])
        for m in metrics
    }
    return pd.DataFrame(labels | scores)
