import numpy as np
import pandas as pd
import pytest

from data.views import MONTHS, codes, dated, notes, times, values
from tsforecast._base.errors import InputError


def test_shuffled_rows_are_sorted(read):
    rows = dated(pd.date_range("2020", periods=30)).splitlines()
    data = read("\n".join([rows[0], *np.random.default_rng(0).permutation(rows[1:])]))
    assert values(data) == list(range(30))
    assert "sorted" in codes(data)


@pytest.mark.parametrize("frequency", ["h", "30min"])
@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin"])
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_changes_keep_every_observation_in_order(read, frequency, zone, direction):
    stamps = pd.date_range("2020-03-01", "2020-11-03", freq=frequency, tz=zone).tz_localize(None)
    header, *rows = dated(stamps).splitlines()
    data = read("\n".join([header, *rows[::direction]]))
    assert values(data) == list(range(len(stamps)))
    assert times(data) == list(map(str, stamps))
    assert (np.diff(data.series[0].clock) > 0).all()
    assert "repeated-hour" in codes(data)


@pytest.mark.parametrize(("how", "combined"), [("mean", 1.5), ("sum", 3), ("last", 2)])
def test_other_repeats_need_a_rule(read, how, combined):
    text = dated(["2020-06-03 01:00", "2020-06-03 02:00", "2020-06-03 02:00", "2020-06-03 03:00"])
    with pytest.raises(InputError, match=r"1 on line 3 and 2 on line 4.*data\.duplicates"):
        read(text)
    assert values(read(text, duplicates=how)) == [0, combined, 3]


def test_an_exact_repeat_is_dropped_with_a_note(read):
    data = read("year,v\n2000,1\n2001,2\n2001,2\n2002,3\n")
    assert values(data) == [1, 2, 3]
    assert "repeated-rows" in codes(data)


def test_gaps_are_listed_and_filled_from_the_past(read):
    data = read("m,v\n2020-01,\n2020-02,5\n2020-03,NA\n2020-05,9\n2020-06,7\n2020-07,\n")
    assert data.series[0].values.tolist() == [5, 5, 5, 9, 7]
    assert values(data) == [5, None, None, 9, 7]
    assert "2020-03 to 2020-04" in notes(data)


def test_a_far_off_time_is_not_filled_up_to(read):
    with pytest.raises(InputError, match="2202-01-04 of 'v' on line 5"):
        read(dated(["2020-01-01", "2020-01-02", "2020-01-03", "2202-01-04"]))


@pytest.mark.parametrize(
    ("window", "kept"),
    [
        ({"start": 2020, "end": 2020}, range(12, 24)),
        ({"start": "2019-03", "end": "2019Q2"}, range(2, 6)),
        ({"end": "2019-02-15"}, range(2)),
        ({"start": 3, "end": 5}, range(2, 5)),
    ],
)
def test_start_and_end_are_inclusive(read, window, kept):
    text = dated(f"15 {month} {year}" for year in (2019, 2020, 2021) for month in MONTHS)
    assert values(read(text, **window)) == list(kept)


def test_a_window_that_keeps_nothing_is_an_error(read):
    with pytest.raises(InputError, match=r"no values from data\.start"):
        read(dated(["2020-01", "2020-02"]), start=2021)
