"""Series written in random dialects come back as they were, and nothing gives a traceback."""

import contextlib
import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from data.views import ids, times, values
from tsforecast._base.errors import InputError

seeded = settings(
    max_examples=250,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
DAY_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%b %d, %Y", "%d-%b-%y"]
CALENDARS = [
    *((frequency, form) for frequency in ("D", "B", "W", "ME") for form in DAY_FORMS),
    *(("MS", form) for form in ("%Y-%m", "%B %Y", "%YM%m", "%Y%m", "%m/%Y")),
    *(("h", form) for form in ("%Y-%m-%dT%H:%M:%S", "%d %b %Y %I:%M %p", "%Y/%m/%d %H:%M")),
    ("YS", "%Y"),
]
HEADERS = {
    "utf-8": "Größe",
    "utf-8-sig": "销量",
    "utf-16": "Цена",
    "gbk": "销量",
    "cp1252": "Année",
}


@seeded
@given(st.integers(0, 2**32))
def test_a_series_survives_any_dialect(read, seed):
    draw = random.Random(seed)
    frequency, form = draw.choice(CALENDARS)
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=draw.randrange(5000))
    stamps = pd.date_range(start, periods=draw.randint(20, 40), freq=frequency)
    numbers = [round(draw.uniform(-1, 1) * 10 ** draw.randint(1, 7), 2) for _ in stamps]
    numbers[draw.randint(1, len(numbers) - 2)] = None
    separator, encoding = draw.choice(",;\t|"), draw.choice(list(HEADERS))
    point, group = draw.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")])
    absent, affix = (
        draw.choice(["", ".", "NA", "null", "***", "-"]),
        draw.choice(["{}", "${}", "{}%"]),
    )

    def written(number):
        return affix.format(f"{number:,.2f}".translate({ord(","): group, ord("."): point}))

    rows = [
        [stamp.strftime(form), absent if number is None else written(number)]
        for stamp, number in zip(stamps, numbers, strict=True)
    ]
    rows = draw.choice([rows, rows[::-1], draw.sample(rows, len(rows))])
    rows.insert(draw.randint(1, len(rows)), [])
    titles = draw.choice([[], [["Report 7 of 2024"], []], [["# exported 2024-05-01"]]])
    footer = draw.choice([[], [[], ["Source: an office, 2024"]], [["Total", "12"]]])
    trailing = draw.choice([[], [""]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        quoting=draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=draw.choice(["\n", "\r\n"]),
    ).writerows(
        [*titles, *(row + trailing for row in [["Date", HEADERS[encoding]], *rows]), *footer]
    )
    data = read(draw.choice([bytes, gzip.compress])(text.getvalue().encode(encoding)))
    assert (ids(data), values(data)) == ([HEADERS[encoding]], numbers)
    assert list(pd.to_datetime(times(data))) == list(stamps)


CELLS = ["", "1", "2", "-3.5", "1,5", "1e400", "NA", "x y", '"', "#", "2020", "2021", "202001"]
CELLS += ["2020-01", "2020-01-05", "2020-01-06 10:00", "1/2/20", "10:00", "Jan", "Q1", "2020Q3"]
CELLS += ["year", "month", "date", "value", "unique_id", "0001-01-01", "9999-12-31T23:00Z", "²"]
CELLS += ["2019/20", "2020-21", "$ -"]
OPTIONS = [{}, {"value": 2}, {"time": 1}, {"time": (1, 2)}, {"id": 1}, {"duplicates": "sum"}]
OPTIONS += [{"absent": "zero"}]
OPTIONS += [{"layout": name} for name in ("rows", "columns", "year_by_month")]
OPTIONS += [{"exogenous": {"known": 2}}, {"start": "2020"}, {"end": 2}, {"series": "1"}]


@settings(seeded, max_examples=600)
@given(st.integers(0, 2**32))
def test_any_table_gives_series_or_a_clear_error(read, seed):
    draw = random.Random(seed)
    pools = [draw.sample(CELLS, draw.randint(1, 3)) for _ in range(draw.randint(1, 4))]
    rows = [[draw.choice(pool) for pool in pools] for _ in range(draw.randint(0, 8))]
    rows.insert(draw.choice([0, 0, len(rows)]), draw.sample(CELLS, draw.choice([len(pools), 2])))
    text = "\n".join(map(draw.choice(",;\t ").join, rows))
    with contextlib.suppress(InputError):
        data = read(text, **draw.choice(OPTIONS) | draw.choice(OPTIONS))
        for index, series in enumerate(data.series):
            assert np.isfinite(series.values).all()
            assert series.observed[0] and series.observed[-1]
            assert (np.diff(series.clock) > 0).all()
            assert len(times(data, index)) == len(series.clock) == len(series)
