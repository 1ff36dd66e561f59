"""Numbers such as -9999 that stand for a missing value."""

import numpy as np
import pandas as pd
import pytest

from data.views import notes, values
from tsforecast import Study, load_model
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load

DAYS = pd.date_range("2024-01-01", periods=60)
NEAR_7 = np.round(7 + np.sin(np.arange(60)), 2)
CODED = [5, 30, 31]


def coded(numbers, code, rows=CODED):
    return np.where(np.isin(np.arange(len(numbers)), rows), code, numbers)


def gaps(data, index=0):
    return np.flatnonzero(~data.series[index].observed).tolist()


def frame(y, **columns):
    return pd.DataFrame({"ds": DAYS[: len(y)], "y": y, **columns})


@pytest.mark.parametrize(
    "code", [-9999, -999, -99, -99.99, -999.9, 9999, 999.9, 99999, -32768, 65535, 9.96921e36, -1e30]
)
def test_a_code_is_missing(read, code):
    table = frame(coded(NEAR_7, code))
    single = table.astype({"y": "float32"})
    for data in (read(table.to_csv(index=False)), load(DataSpec(), source=single)):
        assert gaps(data) == CODED
        assert "as a missing value in 3 cells" in notes(data)


def test_none_says_that_it_is_a_value():
    data = load(DataSpec(missing="none"), source=frame(coded(NEAR_7, -9999)))
    assert values(data)[5] == -9999


@pytest.mark.parametrize(
    ("numbers", "code"),
    [
        (NEAR_7 * 130, 999),  # among its like
        ((NEAR_7 - 7) * 2000, -999),  # a profit or loss
        (np.full(60, 799.99), 999.99),  # a price and its offer
        (np.zeros(60), 9999),  # rare sales of one dear item
        (np.arange(60) % 4, -1),  # returns
    ],
)
def test_a_plausible_number_is_a_value(numbers, code):
    assert gaps(load(DataSpec(), source=frame(coded(numbers, code)))) == []


@pytest.mark.parametrize("code", [999, 99, -1, -200])
def test_a_doubtful_code_needs_an_answer(code):
    table = frame(coded(NEAR_7, code))
    with pytest.raises(InputError, match=rf"^{code} in 'y' on row 6 .*--missing"):
        load(DataSpec(), source=table)
    assert gaps(load(DataSpec(missing=code), source=table)) == CODED
    assert gaps(load(DataSpec(missing="none"), source=table)) == []


def test_each_series_is_judged_on_its_own_scale():
    small = frame(coded(NEAR_7, 9999), unique_id="small")
    large = frame(coded(NEAR_7 * 1400, 9999), unique_id="large")
    data = load(DataSpec(), source=pd.concat([small, large]))
    assert gaps(data, 0) == CODED
    assert gaps(data, 1) == []


def test_a_code_is_not_added_to_a_total():
    table = frame(coded(np.full(56, 2.0), -9999))
    data = load(DataSpec(every="week", duplicates="mean"), source=table)
    assert values(data) == [2] * 8


@pytest.mark.parametrize("group", ["known", "past"])
def test_a_code_in_a_covariate_is_filled(read, group):
    text = frame(NEAR_7, temperature=coded(np.arange(60.0) - 9, -9999)).to_csv(index=False)
    cells = getattr(read(text, exogenous={group: "temperature"}).series[0], group)
    assert cells[[4, 5, 6, 30, 31], 0].tolist() == [-5, -5, -3, 20, 20]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("code", [-9999, 9999])
def test_a_code_among_a_few_newer_rows(code):
    study = Study(data=frame(coded(NEAR_7, code)[:57]), horizon=2, model="naive", tracking=False)
    study.run("run", workers=0, report=False)
    model = load_model("run")
    newer = pd.DataFrame({"ds": DAYS[57:59], "y": [7.5, code]})
    assert model.predict(newer)["forecast"].tolist() == [7.5, 7.5]
