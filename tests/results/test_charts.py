"""The figures, whatever the data's names and range."""

import base64
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import frame, run, shell, study, wave

pytestmark = pytest.mark.filterwarnings("error")


def test_a_figure_shows_the_forecast_and_its_names_as_they_are():
    ids = ["$5 off $\\frac{", "北京"]
    result = run(data=frame(dict.fromkeys(ids, wave(40))), model="drift", horizon=3, report=True)
    for axes, id in zip(result.plot().axes, ids, strict=True):
        assert axes.get_title("left") == id
        (line,) = [line for line in axes.lines if line.get_label() == "forecast"]
        expected = result.forecast.set_index("unique_id").loc[id]
        assert (
            line.get_xydata()[1:].tolist()
            == expected[["ds", "forecast"]].astype(float).values.tolist()
        )


def test_the_page_holds_the_very_images_in_plots():
    run(report=True)
    page = Path("run/report.html").read_text(encoding="utf-8")
    for name in ("forecast", "step_errors", "calibration", "progress", "parameters"):
        assert base64.b64encode(Path(f"run/plots/{name}.png").read_bytes()).decode() in page


def dated(times):
    return pd.DataFrame({"date": times, "y": wave(len(times))})


EXTREMES = {
    "constant": np.full(30, 5.0),
    "huge": 1e100 * wave(30),
    "first years": dated([f"{year:04}-01-01" for year in range(1, 31)]),
    "last years": dated([f"{year}-01-01" for year in range(9968, 9998)]),
    "microseconds": dated(pd.date_range("2024", periods=30, freq="100us")),
}


@pytest.mark.parametrize("name", EXTREMES)
def test_any_range_is_drawn(name):
    result = study(data=EXTREMES[name], model="drift", horizon=2).run(workers=0)
    assert (result.folder / "plots/holdout.png").read_bytes()[1:4] == b"PNG"


def test_drawing_leaves_pyplot_and_the_settings_alone():
    code = (
        "import sys, matplotlib as m, tsforecast as t; before = repr(dict.items(m.rcParams)); "
        "t.Study(data=[1, 3, 2, 5] * 9, model='drift', tracking=False).run('run', workers=0); "
        "print('matplotlib.pyplot' in sys.modules, repr(dict.items(m.rcParams)) == before)"
    )
    assert shell(sys.executable, "-c", code).stdout == "False True\n"
