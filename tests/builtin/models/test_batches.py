"""A global model's forecasts for a whole panel, against those of one series at a time."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from tsforecast.data import DataSpec, load
from tsforecast.plugin import Panel
from tsforecast_builtin.features import sample
from tsforecast_builtin.features.layout import Layout
from tsforecast_builtin.models.direct import Boosted, Direct
from tsforecast_builtin.models.pooled import Pooled


def ragged_panel(frequency, length):
    """With late starts about a month and a year before the end, an early end, gaps and zeros."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2019-01-07", periods=length, freq=frequency) if frequency else None
    times = np.arange(length) if times is None else times
    starts = [0, 0, 0, 1, 1, length - 12, length - 33, max(length - 362, 5), length // 2, 0]
    tables = []
    for number, start in enumerate(starts):
        values = 20 + 9 * (np.arange(length) % 7 > 4) + rng.gamma(2, 3, length)
        values[length // 3 :: 61] = np.nan
        values[-5] *= number != 1
        table = pd.DataFrame({"id": f"s{number}", "ds": times, "y": values})
        tables.append(table[start : length - (number == 9)])
    return Panel(load(DataSpec(time="ds", value="y", id="id"), source=pd.concat(tables)).series)


@pytest.mark.parametrize(
    ("model", "frequency", "length"),
    [
        (Direct(max_rows=300, centres=30), "D", 1900),
        (Direct(max_rows=300, centres=30), "B", 500),
        (Direct(max_rows=300, centres=30), "W", 130),
        (Boosted(max_rows=300, rounds=5), None, 60),
        (Pooled(max_rows=300, centres=30, roughness=True), "MS", 60),
        (Pooled(max_rows=300, centres=30, log=False), "D", 60),
    ],
)
def test_a_panel_gets_the_forecasts_of_its_series_alone(model, frequency, length):
    panel = ragged_panel(frequency, length)
    fitted = model.fit_panel(panel, 10)
    origins = [len(series) - np.array([8, 3, 0]) for series in panel]
    levels = np.array([0.1, 0.9])
    forecasts, quantiles = fitted.forecast_panel_with_quantiles(panel, origins, 10, levels)
    pairs = list(zip(panel, origins, strict=True))
    assert forecasts == pytest.approx(np.vstack([fitted.forecast_many(*p, 10) for p in pairs]))
    if quantiles is not None:
        alone = [fitted.forecast_quantiles_many(*pair, 10, levels) for pair in pairs]
        assert quantiles == pytest.approx(np.concatenate(alone, axis=1))


def test_training_rows_that_are_drawn_in_batches_are_rows_of_single_series(monkeypatch):
    monkeypatch.setattr(sample, "_FEWEST_BATCHES", 2)
    pool = ragged_panel("D", 90).series
    layout = Layout.of(pool, 2)
    drawn = sample.draw(layout, pool, 200)
    possible = []
    for series in pool:
        targets = np.repeat(np.flatnonzero(series.observed)[5:], 2)
        leads = np.resize([1, 2], len(targets))
        rows = layout.rows(series, targets - leads + 1, leads)
        y = (series.values[targets] - rows.level) / rows.scale
        possible.append(np.column_stack([rows.X, y, leads]))
    distances = cdist(np.column_stack([drawn.X, drawn.y, drawn.leads]), np.vstack(possible))
    assert len(drawn.y) > 150
    assert distances.min(axis=1).max() < 1e-5
