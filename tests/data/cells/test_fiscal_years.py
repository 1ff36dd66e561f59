import pytest

from data.views import MONTHS, ahead, dated, notes, times, values
from tsforecast._base.errors import InputError

YEARS = [f"{year}-{(year + 1) % 100:02}" for year in range(2001, 2012)]
FROM_APRIL = MONTHS[3:] + MONTHS[:3]


@pytest.mark.parametrize(
    ("stamps", "first"),
    [
        (YEARS, 2001),
        (["2011/12", "2012/13", "2013/14"], 2011),
        (["1998–99", "1999–00", "2000–01"], 1998),
        (["1999-2000", "2000-2001"], 1999),
        (["FY 2012/13", "FY 2013/14"], 2012),
        (["FY99/00", "FY00/01"], 1999),
    ],
)
def test_fiscal_years_are_years(read, stamps, first):
    data = read(dated(stamps, "FY,v"))
    assert times(data) == [str(first + n) for n in range(len(stamps))]
    assert (data.calendars[0].step, values(data)) == ("year", list(range(len(stamps))))
    assert "as fiscal years" in notes(data)


def test_months_stay_months(read):
    assert ahead(read(dated(["2011-11", "2011-12"])))[0] == "2012-01"


def test_a_slip_is_reported(read):
    with pytest.raises(InputError, match=r"'2012-11'.*line 13.*fiscal years"):
        read(dated([*YEARS, "2012-11"]))


def test_a_window_in_fiscal_years(read):
    assert times(read(dated(YEARS), start="2005-06", end="2007/08")) == ["2005", "2006", "2007"]


def test_fiscal_years_across(read):
    data = read("region,2010-11,2011-12,2012-13\nnorth,1,2,3\nsouth,4,5,6\n")
    assert (times(data), values(data, 1)) == (["2010", "2011", "2012"], [4, 5, 6])
    assert "as fiscal years" in notes(data)


@pytest.mark.parametrize("turned", [False, True])
def test_fiscal_years_by_months(read, turned):
    table = [["FY", *FROM_APRIL], ["2011-12", *range(12)], ["2012-13", *range(12, 24)]]
    table = zip(*table, strict=True) if turned else table
    data = read("\n".join(",".join(map(str, row)) for row in table))
    assert (times(data)[0], values(data)) == ("2011-04", list(range(24)))


def test_fiscal_quarters_are_not_taken_for_the_calendar_s(read):
    with pytest.raises(InputError, match="in which month they begin"):
        read("Year,Q1,Q2,Q3,Q4\n2011-12,1,2,3,4\n2012-13,5,6,7,8\n")
    with pytest.raises(InputError, match="do not tell the calendar year"):
        read("FY,month,v\n2011-12,Mar,1\n2012-13,Apr,2\n", time=("FY", "month"))
