"""A run's copy of its data has only the columns that the study reads, and reads the same."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import study, wave
from tsforecast import Study

DAYS = pd.date_range("2024-01-01", periods=30)
PRIVATE = {"email": "ann@example.org", "phone": 5550123}
LONG = pd.DataFrame(
    {
        **PRIVATE,
        "day": np.tile(DAYS, 2),
        "shop": np.repeat([7, 8], 30),
        "units": wave(60).round(2),
        "visits": wave(60, seed=1).round(),
    }
)
ROWS = pd.DataFrame([wave(30), wave(30, seed=1)], columns=DAYS.strftime("%Y-%m-%d"))
GRID = pd.DataFrame(wave(48).reshape(12, 4), columns=["Q1", "Q2", "Q3", "Q4"])
CASES = {
    "names": (LONG, {"value": "units", "id": "shop", "exogenous": {"past": "visits"}}),
    "numbers": (LONG, {"time": 3, "id": 4, "value": 5, "exogenous": {"past": 6}}),
    "index": (LONG[:30].set_index("day"), {"value": "units"}),
    "rows": (pd.DataFrame({"shop": ["a", "b"], **PRIVATE}).join(ROWS), {}),
    "grid": (pd.DataFrame({"year": range(2010, 2022)}).join(GRID).assign(**PRIVATE), {}),
}


def forecast_of(chosen, out):
    return chosen.run(out, workers=0, report=False).forecast


@pytest.mark.parametrize("case", CASES)
def test_a_frame_is_copied_without_its_unused_columns(case):
    frame, keys = CASES[case]
    chosen = study(data={"frame": frame, **keys}, model="drift")
    forecast = forecast_of(chosen, "run")
    chosen.to_yaml("saved.yaml")
    for file, copy in (("run/study.yaml", "run"), ("saved.yaml", "saved.data")):
        assert not PRIVATE.keys() & set(pd.read_parquet(f"{copy}/data.parquet"))
        pd.testing.assert_frame_equal(forecast_of(Study.from_yaml(file), "run"), forecast)


@pytest.mark.parametrize("marks", [{}, {"sep": ";", "decimal": ","}])
def test_standard_input_is_copied_without_its_unused_columns(marks, monkeypatch):
    text = LONG.to_csv(index=False, **marks)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    forecast = forecast_of(
        study(data={"path": "-", "value": 5, "id": "shop"}, model="drift"), "run"
    )
    assert not any(str(cell) in Path("run/data").read_text() for cell in PRIVATE.values())
    pd.testing.assert_frame_equal(forecast_of(Study.from_yaml("run/study.yaml"), "run"), forecast)
