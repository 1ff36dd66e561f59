import tempfile
from pathlib import Path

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
