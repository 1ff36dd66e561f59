import os

from helpers import COMMAND, frame, run, shell, wave


def test_predict_writes_utf_8_to_a_pipe_of_any_encoding():
    run(data=frame({"東京": wave(), "Łódź": wave(seed=1)}), model="drift")
    windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    rows = shell(*COMMAND, "predict", "run", env=windows, encoding="utf-8").stdout.splitlines()
    assert {row.partition(",")[0] for row in rows[1:]} == {"東京", "Łódź"}
