import csv
import json

import pytest

from tsforecast.cli import main
from tsforecast.data import DataSpec, load

OPTIONS = {
    "fred_wti_daily.csv": [],
    "yahoo_nifty_daily.csv": ["--value", "Close"],
    "investing_gold_daily.csv": ["--value", "Price"],
    "datamarket_milk_monthly.csv": [],
    "silso_sunspots_yearly.csv": ["--time", "1", "--value", "2"],
    "worldbank_population_wide.csv": ["--id", "Country Name", "--series", "Australia"],
    "tushare_cn_headers_daily.csv": ["--value", "收盘价"],
    "pjm_ekpc_hourly_dst.csv": [],
    "vega_stocks_long.csv": ["--id", "symbol"],
}


def test_the_json_covers_the_values_that_are_present(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("month,v\n2020-04,6\n2020-02,1\n2020-01,2\n")
    assert main(["inspect", "a.csv", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown["series"] == [
        {"id": "v", "observations": 3, "missing": 1, "start": "2020-01", "end": "2020-04"}
        | {"step": "month", "season": 12, "first": 2, "last": 6, "mean": 3}
    ]
    assert "Time: 'month'. Value: 'v'." in shown["notes"]


def test_the_table_shows_no_control_characters(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("year,\x1b[31mred\n2000,1\n2001,2\n")
    assert main(["inspect", "a.csv"]) == 0
    shown = capsys.readouterr().out
    assert "red" in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize("name", OPTIONS)
def test_real_files_read_as_expected(shared, capsys, name):
    with (shared / "files" / "expected.tsv").open(encoding="utf-8") as stream:
        rows = csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE)
        expected = next(row for row in rows if row["file"] == name)
    assert main(["inspect", str(shared / "files" / name), "--json", *OPTIONS[name]]) == 0
    found = json.loads(capsys.readouterr().out)["series"][0]
    assert found["step"] == expected["step"]
    for key in ("start", "end"):
        assert found[key].startswith(expected[key])
    for key in ("observations", "first", "last", "mean"):
        assert found[key] == pytest.approx(float(expected[key]), rel=1e-8)


def test_the_m4_hourly_series(shared):
    data = load(DataSpec(path="data/m4/Hourly-train.csv"), base=shared)
    assert (len(data.series), {len(series) for series in data.series}) == (414, {700, 960})
