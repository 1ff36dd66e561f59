"""`predict --out`."""

import numpy as np
import pandas as pd
from openpyxl import load_workbook

from helpers import cli, study, wave

IDS = ["007", "=1+1", "#N/A", "_x0041_"]


def test_each_format_keeps_the_ids_and_the_zoned_times(capsys):
    hours = pd.date_range(end="2023-10-29 01:00", periods=30, freq="h", tz="Europe/Berlin")
    table = pd.concat(
        pd.DataFrame({"item": id, "code": 10**17 + 1, "time": hours, "y": wave(30)}) for id in IDS
    )
    data = {"frame": table, "id": ["item", "code"], "season": 1}
    keys = {"data": data, "model": "naive", "horizon": 2, "timestamps": True}
    forecast = study(**keys).run("run", workers=0, report=False).forecast
    for name in ("f.csv", "f.parquet", "f.XLSX"):
        assert cli(capsys, "predict", "run", "--out", name)[:2] == (0, "")
    with open("f.csv") as written:
        assert written.read() == cli(capsys, "predict", "run")[1]
    pd.testing.assert_frame_equal(pd.read_parquet("f.parquet"), forecast)
    sheet = pd.read_excel("f.XLSX", engine="calamine", dtype=object, keep_default_na=False)
    assert sheet["item"].tolist() == np.repeat(IDS, 2).tolist()
    assert set(sheet["code"]) == {str(10**17 + 1)}
    assert sheet["timestamp"][:2].tolist() == [f"2023-10-29 02:00:00+0{h}:00" for h in (2, 1)]
    np.testing.assert_allclose(sheet["forecast"].tolist(), forecast["forecast"])
    assert {cell.data_type for row in load_workbook("f.XLSX").active for cell in row} == {"s", "n"}

    for out in ("f.txt", "absent/f.csv", "f.csv"):
        code, _, error = cli(capsys, "predict", "run", "--data", "f.csv", "--out", out)
        assert code == 2 and ("Cannot write" in error or "would replace" in error)
