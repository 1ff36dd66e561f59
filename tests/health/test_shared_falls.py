from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from troubles import ALL, changed, dated, sales
from tsforecast import Study
from tsforecast.data import DataSpec, load
from tsforecast.health.cleaning import clean


def shops(count=8, length=40, seed=0):
    return [sales(length, 12, 100 * seed + shop, noise=0.18) * (1 + shop) for shop in range(count)]


def panel(rows):
    frames = [dated(values, unique_id=f"s{place}") for place, values in enumerate(rows)]
    return load(DataSpec(), source=pd.concat(frames)).series


def doubted(collection):
    return [not each.history().observed[-1] for each in collection]


def test_a_month_that_is_unfinished_in_all_series_is_found_in_the_noisy_ones():
    panels = [panel([changed(own, -1, 0.5) for own in shops(seed=seed)]) for seed in range(5)]
    assert np.mean([doubted(clean(each, ALL)) for each in panels]) > 0.9
    assert np.mean([doubted(clean([s], ALL)[0] for s in each) for each in panels]) < 0.5


@pytest.mark.parametrize("case", ["clean", "yearly dip", "one large shop", "others end earlier"])
def test_other_falls_of_the_total_are_not_shared(case):
    rows = shops()
    if case == "yearly dip":
        rows = [changed(own, slice(3, None, 12), 0.5) for own in rows]
    elif case == "one large shop":
        rows[-1] = changed(sales(40) * 1000, -1, 0.1)
    elif case == "others end earlier":
        rows = [changed(sales(40, seed=seed), -1, 0.85) for seed in range(2)]
        rows += [sales(39, seed=seed) for seed in range(2, 8)]
    assert not any(doubted(clean(panel(rows), ALL))[:-1])


def test_a_shared_fall_is_decided_as_if_the_data_ended_there():
    rows = [changed(own, [20, 30, 31], 0.4) for own in shops(4)]
    rows[0][:25] = 0
    whole = panel(rows)
    every, shared = clean(whole, ALL), 0
    for origin in range(10, 41):
        cut = clean([series.head(origin) for series in whole], ALL)
        shared += all(doubted(cut)[1:])
        for own, expected in zip(every, cut, strict=True):
            seen = own.seen_at(origin)
            seen = seen.head(origin - seen.offset)
            np.testing.assert_array_equal(seen.values, expected.history().values)
    assert shared


def test_a_known_covariate_explains_a_shared_fall():
    strike = np.eye(40)[:, [-1]]
    collection = panel([changed(own, -1, 0.5) for own in shops()])
    assert not any(doubted(clean([replace(s, known=strike) for s in collection], ALL)))


def test_predicting_one_series_keeps_the_doubt_that_the_panel_shares(tmp_path):
    rows = [changed(own, -1, 0.5) for own in shops()]
    frames = [dated(values, unique_id=f"s{place}") for place, values in enumerate(rows)]
    hidden = doubted(clean([series], ALL)[0] for series in panel(rows)).index(False)
    assert doubted(clean(panel(rows), ALL))[hidden]
    study = Study(data=pd.concat(frames), model="naive", horizon=2, cleaning=True, tracking=False)
    result = study.run(tmp_path / "run", workers=0)
    expected = result.forecast.query(f"unique_id == 's{hidden}'").reset_index(drop=True)
    pd.testing.assert_frame_equal(result.model.predict(frames[hidden]), expected)
