"""`monitor`: scores a saved model's track record, beside its holdout and the baselines."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsforecast._base.errors import InputError
from tsforecast._base.files import write_text
from tsforecast._base.messages import count
from tsforecast._base.trust import Trust
from tsforecast.deployment.alarms import WINDOW, alarms
from tsforecast.deployment.display import page, text
from tsforecast.deployment.mlflow_log import log
from tsforecast.forecast.model_files import (
    MONITOR_PAGE,
    SavedModel,
    home_of,
    model_path,
    read_model,
)
from tsforecast.forecast.track_record import measures, values_at


@dataclass(frozen=True, repr=False)
class Monitoring:
    """A model's track record, as `monitor` returns it. Printing it gives a summary.

    Each value is scored against the last forecast that was issued for it. The scores are `wape`,
    `bias`, and `coverage_80` and so on in percent. Those of the holdout and the baselines have
    their name in front, as in `holdout_wape`.

    Args:
        alarm: What is wrong at the latest update, or None if the model has not gone bad.
        total: The scores since the model was tuned. Empty if no value has arrived yet.
        updates: A row for each update, with its scores, its last time `ds` and any `alarm`.
        series: Those of each series, with its `recent_bias`. The largest recent errors come first.
        leads: Those of each lead time, which count the earlier forecasts of a value too.
    """

    alarm: str | None
    total: dict[str, float]
    updates: pd.DataFrame
    series: pd.DataFrame
    leads: pd.DataFrame

    @property
    def info(self) -> dict[str, Any]:
        """All of it as plain values, as `monitor --json` prints it."""
        tables = {"updates": self.updates, "series": self.series, "leads": self.leads}
        records = {
            name: json.loads(each.to_json(orient="records")) for name, each in tables.items()
        }
        status = "bad" if self.alarm else "ok"
        return {"status": status, "alarm": self.alarm, "total": self.total, **records}

    @property
    def headline(self) -> str:
        """Whether the model has gone bad, in a sentence or two."""
        if self.alarm:
            return f"The model has gone bad. {self.alarm} Check the data, then refit or retune."
        if not self.total:
            return "No value has arrived since the model was tuned. `predict --save` adds them."
        return f"No alarm, after {count(int(self.total['values']), 'value')}."

    def __repr__(self) -> str:
        return text(self.headline, self.info)


def monitor(
    folder: str | os.PathLike[str], *, tracking: bool | str | None = None, trust: Trust = ()
) -> Monitoring:
    """Score the forecasts that a saved model has issued, and say whether it has gone bad.

    It writes monitor.html in the folder, and logs the scores to MLflow as the study did.

    Args:
        folder: Where `predict` saves the model's updates.
        tracking: MLflow's URI, or False to log nothing. Default: the study's.
        trust: As for `load_model`.

    Raises:
        InputError: If the folder holds no model.

    Example:
        >>> import pandas as pd
        >>> from tsforecast import Study, monitor
        >>> study = Study(data={"dataset": "nile"}, model="theta", tracking=False)
        >>> new_rows = pd.DataFrame({"time": [1971], "nile": [810]})
        >>> _ = study.run("nile", report=False).model.predict(new_rows, save="latest")
        >>> monitor("latest").headline
        'No alarm, after 1 value.'
    """
    path = model_path(folder)
    saved = read_model(path, trust)
    require_own_data(saved)
    found = assess(saved)
    file = home_of(path) / MONITOR_PAGE
    write_text(file, page(Path(folder).resolve().name, found.headline, found.info))
    if found.total:
        scores = found.updates.assign(alarm=found.updates["alarm"].notna()).set_index("update")
        updates = {key: row.dropna().to_dict() for key, row in scores.drop(columns="ds").iterrows()}
        log(saved, home_of(path), tracking, total=found.total, updates=updates)
    return found


def require_own_data(saved: SavedModel) -> None:
    if saved.settings.sample and saved.settings.sample.is_partitioned:
        raise InputError(
            "The model of a large folder saves no updates. Run the study again on the folder."
        )


def assess(saved: SavedModel) -> Monitoring:
    every = _measured(saved)
    if every.empty:
        return Monitoring(None, {}, pd.DataFrame(), pd.DataFrame(), pd.DataFrame())
    assert saved.record
    dataset = saved.dataset
    last = every[every["is_last"]]
    current = last[last["is_current"]]
    found = alarms(current, saved.record, dataset, max(saved.settings.intervals.levels, default=0))

    updates = _scores(last, last["update"])
    latest = last.loc[last.groupby("update")["lead"].idxmax()]
    labels = [
        str(dataset.calendars[index].labels(np.array([position - dataset.series[index].offset]))[0])
        for index, position in zip(latest["series"], latest["position"], strict=True)
    ]
    updates.insert(0, "ds", labels)
    updates["alarm"] = [found.get(update) for update in updates.index]

    recent = current[current["update"] > updates.index[-1] - WINDOW]
    series = _scores(current, current["series"])
    series["recent_bias"] = _scores(recent, recent["series"])["bias"]
    misses = recent.groupby("series")["bias"].sum().abs().reindex(series.index)
    series = series.loc[misses.sort_values(ascending=False).index]
    ids = np.array([each.id for each in dataset.series], dtype=object)
    series.insert(0, "unique_id", ids[series.index])

    total = _scores(current, current["update"] * 0).mean().dropna()
    since_tuning = every[every["is_current"]]
    return Monitoring(
        alarm=found.get(updates.index[-1]),
        total=total.to_dict(),
        updates=updates.reset_index(),
        series=series.reset_index(drop=True),
        leads=_scores(since_tuning, since_tuning["lead"]).reset_index(),
    )


def _measured(saved: SavedModel) -> pd.DataFrame:
    """The scored forecasts with their `measures`, and those of the holdout and the baselines."""
    if saved.record is None:
        return pd.DataFrame()
    dataset = saved.dataset
    table = saved.record.scored(dataset)
    series = table["series"].to_numpy()
    positions = table["position"].to_numpy()
    leads = table["lead"].to_numpy()
    actual = table["actual"].astype(float)
    columns = measures(actual, table, saved.settings.intervals.levels)

    for name, means in (saved.tuning.holdout or {}).items():
        # The holdout counts as the record does: with the same series and lead times.
        steps = leads - 1 - saved.settings.gap
        was_tested = table["is_current"] & (series < len(means)) & (steps < means.shape[1])
        cells = means[series.clip(max=len(means) - 1), steps.clip(max=means.shape[1] - 1)]
        columns[f"holdout_{name}"] = np.where(was_tested, cells, np.nan)

    seasons = np.array([each.season for each in dataset.series])[series]
    baselines = {"naive": values_at(dataset, series, positions - leads)}
    if (seasons > 1).any():
        lags = seasons * -(-leads // seasons)
        baselines["seasonal_naive"] = values_at(dataset, series, positions - lags)
    for number, header in enumerate(np.ravel(saved.settings.reading.get("plan", [])), start=1):
        plan = np.empty(len(table))
        for index, rows in table.groupby("series").indices.items():
            each = dataset.series[index]
            plan[rows] = each.plan_at(header, positions[rows] - each.offset)
        baselines["plan" if number == 1 else f"plan_{number}"] = plan
    for baseline, forecasts in baselines.items():
        measured = measures(actual.where(~np.isnan(forecasts)), {"forecast": forecasts}, ())
        columns |= {f"{baseline}_{name}": cells for name, cells in measured.items()}
    return table.assign(**columns)


def _scores(table: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    means = table.groupby(groups).mean()
    scores = pd.DataFrame({"values": groups.value_counts()}, index=means.index)
    for prefix in (name.removesuffix("size") for name in table if name.endswith("size")):
        size = means[f"{prefix}size"].replace(0, np.nan)
        scores[f"{prefix}wape"] = means[f"{prefix}error"] / size
        scores[f"{prefix}bias"] = means[f"{prefix}bias"] / size
        scores = scores.join(
            means[[name for name in means if name.startswith(f"{prefix}coverage_")]]
        )
    return scores
