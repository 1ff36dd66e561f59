from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import LSSVM, frame, model, run, wave
from tsforecast.plugin import Model, fit_model

HEALTHY = {f"s{i}": wave(70 + 9 * i, seed=i) for i in range(3)}


def test_each_series_tuned_on_its_own_equals_a_study_of_that_series():
    keys = {"holdout": 8, "validation": {"origins": 6}}
    together = run(data=frame(HEALTHY), tuning="each", **keys)
    alone = run("alone", data=HEALTHY["s1"], **keys)
    assert together.best_params["s1"] == alone.best_params
    assert together.forecast["forecast"][1] == alone.forecast["forecast"][0]


@pytest.mark.parametrize("tuning", ["shared", "each"])
def test_short_constant_and_failing_series_get_a_stated_fallback(tuning):
    odd = {"short": np.array([3.0, 4.0]), "flat": np.full(70, 2.0), "negative": -wave(70)}
    tree = LSSVM | {"transforms": ["log", "standardize"]}
    result = run(data=frame(HEALTHY | odd), model=tree, tuning=tuning, holdout=5, report=True)
    forecasts = result.forecast.set_index("unique_id")["forecast"]
    assert forecasts[list(odd)].tolist() == [values[-1] for values in odd.values()]
    assert all(forecasts[id] != values[-1] for id, values in HEALTHY.items())
    fallbacks = " ".join(note for note in result.info["notes"] if "fallback naive" in note)
    assert all(f"'{id}'" in fallbacks for id in odd)


def test_names_from_the_data_stay_text():
    names = ["=cmd|calc", "<script>alert(1)</script>", "../../escape", r"$\frac{$"]
    run(
        data=frame(dict(zip(names, map(wave, (60, 61, 62, 63)), strict=True))),
        tuning="each",
        report=True,
    )
    for table in ("forecast", "holdout", "trials"):
        assert "'=cmd|calc" in set(pd.read_csv(f"run/{table}.csv")["unique_id"])
    assert "<script>" not in Path("run/report.html").read_text()
    assert [path.name for path in Path().iterdir()] == ["run"]


def test_notes_name_series_whose_results_mean_less():
    days = pd.date_range("2024-01-01", periods=70)
    spans = {"full": days, "flat": days, "closed": days[:60], "new": days[-4:]}
    values = {id: np.ones(70) if id == "flat" else wave(len(span)) for id, span in spans.items()}
    data = frame(values).assign(ds=np.concatenate(list(spans.values())))
    notes = "\n".join(run(data=data, model="naive", holdout=5).info["notes"])
    assert "Series 'flat': the value never changed" in notes
    assert "Series 'closed': the data ends before" in notes
    assert "Series 'new': too short for the holdout" in notes


@pytest.mark.parametrize("window", [30, "sliding"])
def test_a_pooled_fit_sees_only_the_window_of_each_series(window):
    lengths, seen = {"a": 60, "b": 70}, set()

    class Spy(Model):
        def fit(self, series, horizon):
            series.pool(window, lambda pool: seen.update((s.id, len(s)) for s in pool))
            return fit_model(model("naive"), series, horizon)

    data = frame({id: wave(length) for id, length in lengths.items()})
    run(data=data, model=Spy, holdout=5, validation={"window": window, "origins": 4})
    # A sliding window is as long as the data before the first origin: 5 + 4 values from the end.
    assert seen == {(id, 30 if window == 30 else n - 9) for id, n in lengths.items()}
