import tempfile
from pathlib import Path

import psutil

from helpers import frame, wave
from tsforecast import Study
from tsforecast.executors import shared_arrays


def test_workers_that_map_the_data_give_the_same_forecast(monkeypatch, tmp_path):
    data = frame({f"s{seed}": wave(60, seed=seed) for seed in range(3)})
    study = Study(data=data, model="drift", tracking=False)
    expected = study.run("plain", workers=0, report=False).forecast
    monkeypatch.setattr(shared_arrays, "_MOST_COPIED_BYTES", 500)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    files = []

    def look(trial):
        files.extend(Path(tmp_path).glob("*/arrays"))

    result = study.run("mapped", workers=2, report=False, callbacks=[look])
    assert result.forecast.equals(expected)
    assert files
    assert not any(file.exists() for file in files)


def test_the_workers_of_a_large_panel_end_before_its_results_are_written(monkeypatch):
    data = frame({f"s{seed}": wave(60, seed=seed) for seed in range(3)})
    study = Study(data=data, model="drift", tracking=False)
    expected = study.run("plain", workers=0, report=False).forecast
    monkeypatch.setattr("tsforecast.study._MOST_IDLE_VALUES", 100)
    monkeypatch.setattr("tsforecast.executors.local._LARGEST_REUSABLE", 100)
    workers = set()
    alive = []

    def look(trial):
        children = psutil.Process().children()
        workers.update(child for child in children if child not in before)

    def count(*args, **options):
        alive.extend(psutil.wait_procs(workers, timeout=10)[1])

    monkeypatch.setattr("tsforecast.study.write_files", count)
    before = psutil.Process().children()
    result = study.run("ended", workers=2, report=False, callbacks=[look])
    assert result.forecast.equals(expected)
    assert workers
    assert not alive
