"""A blank promotion is no promotion, and a blank price is the last price."""

import numpy as np
import pandas as pd
import pytest

from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load

DAYS = pd.date_range("2024-01-01", periods=77)
RUNS = np.isin(np.arange(77), [9, 10, 11, 30, 31, 50, 51, 52, 71])


def shop(**columns):
    """Ten weeks of sales, and a week to come."""
    units = np.r_[20.0 + 30 * RUNS[:70], np.full(7, np.nan)]
    return pd.DataFrame({"ds": DAYS, "y": units, **columns})


def spec_of(frame, **options):
    return DataSpec(exogenous={"known": frame.columns[-1]}, **options)


def known(frame, **options):
    return load(spec_of(frame, **options), source=frame, future=7).series[0].known


@pytest.mark.parametrize(("off", "on"), [(0, 1), (0, 25), ("no", "yes")])
def test_a_planned_promotion_does_not_run_on_through_empty_cells(off, on):
    cells = [on if runs else off for runs in RUNS[:72]] + [None] * 5
    encoded = known(shop(deal=cells))
    assert (encoded != encoded[0]).any(axis=1).tolist() == RUNS.tolist()


def test_a_lasting_change_does_run_on():
    assert known(shop(toll=[0] * 60 + [1] * 12 + [None] * 5))[60:].all()


def offers(on):
    return [on if runs else None for runs in RUNS]


@pytest.mark.parametrize("name", ["promo", "b7"])
@pytest.mark.parametrize("on", [1, True, "x", "yes", "Spring sale", 0.2, "15%"])
def test_a_blank_promotion_is_none(read, name, on):
    frame = shop(**{name: offers(on)})
    from_file = read(frame.to_csv(index=False), exogenous={"known": name}, future=7)
    for encoded in (known(frame), from_file.series[0].known):
        assert (encoded != encoded[0]).any(axis=1).tolist() == RUNS.tolist()


def test_discounts_of_several_sizes():
    sizes = RUNS * (10 + np.arange(77) // 20 * 5)
    cells = np.where(RUNS, sizes, np.nan)
    assert known(shop(discount=cells))[:, 0].tolist() == sizes.tolist()
    with pytest.raises(InputError, match=r"'b7' is blank in 89% .*write 0"):
        known(shop(b7=cells))


@pytest.mark.parametrize(
    ("name", "recorded"),
    [("price", ~RUNS), ("b7", ~RUNS), ("price", RUNS), ("b7", np.arange(77) % 7 == 0)],
)
def test_gaps_in_a_level_are_filled(name, recorded):
    level = pd.Series(20 + np.arange(77) / 8).where(recorded | (np.arange(77) % 76 == 0))
    assert known(shop(**{name: level}))[:, 0].tolist() == level.ffill().tolist()


@pytest.mark.parametrize("on", [1, "x"])
def test_a_day_without_a_row_has_no_promotion(on):
    encoded = known(shop(promo=offers(on)).drop([12, 32]), absent="zero")
    assert (encoded != encoded[0]).any(axis=1).tolist() == RUNS.tolist()


@pytest.mark.parametrize("on", [1, "x"])
def test_newer_rows_whose_promotions_are_all_blank(read, on):
    frame = shop(promo=offers(on))
    spec = spec_of(frame)
    saved = load(spec, source=frame[:53])
    data = load(spec, source=frame[53:70], like=saved, join=True)
    assert data.series[0].known.tolist() == known(frame)[:70].tolist()


def test_a_future_promotion_in_capitals():
    cells = [*offers("yes")[:70], *offers("Yes")[70:]]
    assert known(shop(promo=cells)).tolist() == known(shop(promo=offers("yes"))).tolist()


def test_a_static_flag_of_ones_and_blanks():
    frame = pd.concat([shop(unique_id="a", flagship=1.0), shop(unique_id="b", flagship=np.nan)])
    data = load(DataSpec(exogenous={"static": "flagship"}), source=frame)
    assert [series.static.tolist() for series in data.series] == [[1], [0]]
