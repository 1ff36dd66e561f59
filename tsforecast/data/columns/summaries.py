"""Recognize the rows for longer periods that offices publish among months or quarters."""

import re

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.cells.keywords import is_total_name, unaccented
from tsforecast.data.cells.kinds import parse_date
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import MONTHS_IN

_YEAR = re.compile(r"^[12]\d{3}|[12]\d{3}$")
# Codes for a whole year: M13, Q05, S03 and A01 in US labour statistics, JJ00 in Dutch ones.
_WHOLE_YEAR = re.compile(
    r"\b(annual|annuel|anual|year(ly)?|jahr\w*|annee|average|avg|mean|yr|ytd|[fc]y|jan\w*\W+de[cz]\w*"
    r"|m13|q0?5|s03|a01|jj00)\b|^\W*a$|全年|年度"
)
_THIRTEENTH = re.compile(r"\W*(13|00?)(\.0)?")
_FEW = 3  # Fewer unlabelled years or quarters than this may be typing errors.


def is_summary_label(text: str) -> bool:
    """Whether a time's text says outright that it is a total or an average."""
    rest = _YEAR.sub(" ", unaccented(text))
    return is_total_name(rest) or bool(_WHOLE_YEAR.search(rest))


def is_thirteenth_month(text: str) -> bool:
    """Whether a month is numbered 13 or 0: the whole year, or else a year of 13 periods."""
    return bool(_THIRTEENTH.fullmatch(_YEAR.sub("", text)))


def first_mistyped(texts: list[str], others: ParsedTimes) -> str | None:
    """The first of these invalid times that is not a longer period than the `others`, or None."""
    unlabelled = [text for text in dict.fromkeys(texts) if not is_summary_label(text)]
    months = MONTHS_IN.get(others.period, 12)
    longer = [period for period in MONTHS_IN if MONTHS_IN[period] > months]
    for text in unlabelled:
        fields = parse_date(text)
        is_longer = fields is not None and fields.form in longer
        if not is_longer and not (others.period == "month" and is_thirteenth_month(text)):
            return text
    if 0 < len(unlabelled) < _FEW:
        # A lone 2021 may be a month that was cut short, but then that month is absent.
        strides = np.diff(np.unique(ticks.months_of(others.ticks)))
        return None if len(set(strides)) == 1 else unlabelled[0]
    return None


def sum_up_years(values: Floats, years: Ints, summaries: Bools) -> bool:
    """Whether most of the `summaries` among a series' values are their year's sum or mean."""
    given = summaries & ~np.isnan(values)
    months = pd.Series(values[~summaries]).groupby(years[~summaries]).agg(["sum", "mean"])
    expected = months.reindex(years[given]).dropna()
    stated = values[given][np.isin(years[given], expected.index)]
    close = np.isclose(expected.to_numpy(), stated[:, None], rtol=0.003, atol=0).any(axis=1)
    return not len(close) or bool(close.mean() > 0.5)
