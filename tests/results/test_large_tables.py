from pathlib import Path

import pandas as pd
import pytest

from helpers import frame, run, study, wave
from tsforecast.results import files


def test_a_table_too_long_for_a_spreadsheet_is_parquet(monkeypatch):
    keys = {"data": frame({"a": wave(60), "b": wave(60, seed=1)}), "model": "drift", "horizon": 3}

    def written():
        return [path.name for path in Path("run").rglob("forecast.*") if path.suffix != ".png"]

    run(**keys)
    with monkeypatch.context() as patched:
        patched.setattr(files, "_MOST_CSV_ROWS", 5)
        result = run(**keys)
    assert written() == ["forecast.parquet"]
    pd.testing.assert_frame_equal(pd.read_parquet("run/forecast.parquet"), result.forecast)
    run(**keys)
    assert written() == ["forecast.csv"]


def test_the_holdout_file_does_not_grow_with_the_square_of_the_horizon():
    keys = {"data": wave(1500), "model": "drift", "validation": {"origins": 2}}
    result = study(horizon=120, holdout=500, **keys).run("run", workers=0, report=False)
    written = pd.read_csv("run/holdout.csv", dtype={"origin": str, "ds": str})
    assert len(result.holdout) == 381 * 120
    assert len(written) < 10_000
    assert set(written["ds"]) == set(result.holdout["ds"])
    both = written.merge(result.holdout, on=["origin", "ds"])
    assert both["forecast_x"].tolist() == pytest.approx(both["forecast_y"].tolist())
    assert len(both) == len(written)
    assert set(pd.read_csv("run/baseline_forecasts.csv", dtype=str)["origin"]) == {*both["origin"]}
