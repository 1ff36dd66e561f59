"""Nobody plans promotions for a discontinued product, so it needs no future rows."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from helpers import run, wave
from tsforecast import InputError, load_model
from tsforecast.data import DataSpec, load

MONTHS = pd.date_range("2020-01-01", periods=52, freq="MS")
KEYS = {"value": "y", "exogenous": {"known": ["price", "promo"]}}


def product(name, values, rows):
    """This many months with a value, and then future rows up to `rows`."""
    month = np.arange(rows)
    return pd.DataFrame(
        {
            "unique_id": name,
            "ds": MONTHS[:rows],
            "y": np.where(month < values, wave(52)[:rows], np.nan),
            "price": 5.0 + month // 10,
            "promo": np.where(month % 5 == 4, "tv", ""),
        }
    )


def read(*products, **keys):
    return load(DataSpec(**KEYS, **keys), source=pd.concat(products), future=3)


@pytest.mark.parametrize("absent", ["gap", "zero"])
def test_an_ended_series_keeps_its_price_and_has_no_promotion(absent):
    data = read(product("new", 48, 51), product("old", 30, 30), absent=absent)
    old = data.series[1]
    assert [column.label for column in old.known_columns][1:] == ["", "tv"]
    assert old.known[len(old) :].tolist() == [[7, 1, 0]] * 3
    assert [note.series for note in data.notes if note.code == "ended-without-future"] == [("old",)]


@pytest.mark.parametrize(("values", "rows"), [(48, 48), (48, 50), (47, 49)])
def test_a_current_series_still_needs_its_future(values, rows):
    with pytest.raises(InputError, match="no value for series 'other'"):
        read(product("new", 48, 51), product("other", values, rows))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_with_an_ended_series_is_updated_as_by_one_file():
    first = pd.concat([product("new", 48, 51), product("old", 40, 40)])
    result = run(data={"frame": first, **KEYS}, model="structural", horizon=3)
    assert result.forecast["ds"].tolist()[::3] == ["2024-01-01", "2023-05-01"]
    rows = pd.concat([product(name, 49, 52)[48:] for name in ("new", "old")])
    result.model.predict(rows, save="latest")
    whole = pd.concat([product("new", 49, 52), product("old", 49, 52).drop(range(40, 48))])
    assert_frame_equal(load_model("latest").predict(), result.model.predict(whole, replace=True))
