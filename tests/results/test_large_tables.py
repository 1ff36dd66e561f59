from pathlib import Path

import pandas as pd

from helpers import frame, run, wave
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
