import pandas as pd
import pytest

from data.views import notes
from tsforecast import InputError, auto
from tsforecast.data import DataSpec, load

SHOPS = """shop,year,units,region,area
a,2020,1,north,100
a,2021,2,,
b,2020,3,south,300
b,2021,4,south,300
c,2020,5,,
c,2021,6,,
"""
KEYS = {"id": "shop", "time": "year", "exogenous": {"static": ["region", "area"]}}


def static(data):
    return [series.static.tolist() for series in data.series]


def test_numbers_categories_and_empty_cells(read):
    data = read(SHOPS, **KEYS)
    assert static(data) == [[1, 0, 100], [0, 1, 300], [0, 0, 200]]
    columns = [(each.name, each.kind, each.label) for each in data.series[0].static_columns]
    assert columns == [
        ("region", "category", "north"),
        ("region", "category", "south"),
        ("area", "number", ""),
    ]
    assert "'area' is empty for 'c'. It counts as the median of the others, 200" in notes(data)
    assert data.fingerprint() != read(SHOPS.replace("100", "101"), **KEYS).fingerprint()


def test_one_that_varies_is_refused(read):
    with pytest.raises(InputError, match="within 'b': it is 'south' on line 4 but 'east' on line"):
        read(SHOPS.replace("4,south", "4,east"), **KEYS)


def test_newer_data_keeps_the_encoding_and_the_values_that_it_omits(read):
    newer = "shop,year,units,region,area\nb,2022,1,west,310\na,2022,1,,\n"
    data = read(newer, like=read(SHOPS, **KEYS), **KEYS)
    assert static(data) == [[0, 0, 310], [1, 0, 100]]
    assert "'west', which no fitted row has" in notes(data)


def test_very_many_categories():
    def towns(names):
        frame = pd.DataFrame({"unique_id": range(len(names)), "ds": 1, "y": 1.0, "town": names})
        return load(DataSpec(time="ds", exogenous={"static": "town"}), source=frame)

    own = [f"town {n}" for n in range(120)]
    data = towns([*own, "city", "city"])
    assert static(data)[-3:] == [[0], [1], [1]]
    with pytest.raises(InputError, match="so it is an id"):
        towns(own)


def test_auto_takes_covariates_as_arguments():
    days = pd.date_range("2024-01-01", periods=30)
    frame = pd.DataFrame({"ds": days, "y": range(30), "price": 2, "area": 5})
    keys = auto(frame, 2, past="price", static=["area"], holidays="de")._config.keys.data
    assert (keys.exogenous.past, keys.exogenous.static, keys.holidays) == (
        ("price",),
        ("area",),
        "DE",
    )
    with pytest.raises(InputError, match="not in both"):
        auto(frame, 2, past="price", exogenous={"past": "area"})
