from dataclasses import replace

import numpy as np

from tsforecast.plugin import Column, Series
from tsforecast_builtin.features.layout import closing_flags

STEPS = np.arange(100)
IS_OPEN = STEPS % 10 > 0


def shop(values):
    known = np.column_stack([STEPS % 2, IS_OPEN]).astype(float)
    columns = (Column("promo", "number"), Column("open", "number"))
    return replace(Series.of(np.asarray(values, float)), known=known, known_columns=columns)


def test_a_flag_closes_only_if_no_series_ever_sold_under_it():
    assert closing_flags([shop(5 * IS_OPEN), shop(7 * IS_OPEN)]) == ((1, 0),)
    assert closing_flags([shop(5 * IS_OPEN), shop(IS_OPEN | (STEPS == 50))]) == ()


def test_zeros_that_are_common_anyway_close_nothing():
    assert closing_flags([shop(np.isin(STEPS, (11, 12, 33, 54)))]) == ()
