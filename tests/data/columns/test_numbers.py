import pytest

from data.views import codes, monthly, notes, values, warnings
from tsforecast._base.errors import InputError


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (["1.135.124,50", "12,5", "7"], ";", [1135124.5, 12.5, 7]),
        (["1,229.80", "999.5"], ",", [1229.8, 999.5]),
        (["1,229", "1,300"], ",", [1229, 1300]),
        (["1.229", "1.300"], ",", [1.229, 1.3]),
        (["987", "1.012"], ";", [987, 1012]),
        (["0,125", "1,250"], ";", [0.125, 1.25]),
        (["1\u202f234,5", "2\xa0000"], ";", [1234.5, 2000]),
        (["1'234.50", "12,34,567"], ",", [1234.5, 1234567]),
        (["5.5%", "−0.25 %"], ",", [5.5, -0.25]),
        (["$1,200.00", "($30.50)", "-$2"], ",", [1200, -30.5, -2]),
        (["12,50 €", "3,00- €"], ";", [12.5, -3]),
        (["1.5K", "2M", "7"], ",", [1500, 2e6, 7]),
        (["1e3", "-.5", "+2", "１２"], ",", [1000, -0.5, 2, 12]),
        (["1", ".", "null", "NA", "***", "-", "", "#N/A", "2"], ",", [1, *[None] * 7, 2]),
    ],
)
def test_numbers_as_written(read, cells, separator, expected):
    assert values(read(monthly(cells, separator))) == expected


@pytest.mark.parametrize("cells", [["1.234", "2.345"], ["1,234", "2,345"]])
def test_an_unclear_mark_is_asked_about(read, cells):
    with pytest.raises(InputError, match=r"line 2 may have a decimal mark.*data\.decimal"):
        read(monthly(cells, ";"))
    assert values(read(monthly(cells, ";"), decimal=cells[0][1])) == [1.234, 2.345]
    assert values(read(monthly(cells, ";"), decimal=",."[cells[0][1] == ","])) == [1234, 2345]


def test_another_column_settles_the_mark(read):
    assert values(read("y;a;b\n2000;1.234;0,5\n2001;2.345;0,7\n", time="y", value="a")) == [
        1234,
        2345,
    ]


@pytest.mark.parametrize("cell", ["about 3", "inf", "1e999", "3 kg", "1.2.3", "3,5"])
def test_other_text_is_reported_with_its_line(read, cell):
    with pytest.raises(InputError, match=f"'{cell}' in 'v' on line 4"):
        read(monthly(["1.5", "2.5", cell, "4.5"]))


def test_a_named_number_is_missing(read):
    text = monthly(["315.7", "-99.99", "317.5"])
    for mark in (-99.99, "-99.99"):
        assert values(read(text, missing=mark)) == [315.7, None, 317.5]
        assert not warnings(read(text, missing=mark))


def test_nines_among_similar_values_are_no_sentinel(read):
    assert not warnings(read(monthly(["950", "999", "700", "990"])))


def test_a_named_word_is_missing(read):
    assert values(read(monthly(["1", "Closed", "3"]), missing="closed")) == [1, None, 3]


def test_a_lone_column_with_decimal_commas(read):
    assert values(read("Umsatz\n1,5\n2,25\n1,75\n")) == [1.5, 2.25, 1.75]
    with pytest.raises(InputError, match="decimal comma, or two columns"):
        read("1,5\n2,25\n1,75\n")
    assert values(read("1,5\n2,25\n1,75\n", decimal=",")) == [1.5, 2.25, 1.75]


@pytest.mark.parametrize("zero", [" $ -   ", "$-", "-\xa0€", "£ –", "CHF -"])
def test_a_dash_with_a_currency_sign_is_zero(read, zero):
    data = read(monthly([zero, zero, "$ 1,402.00", "-", zero]))
    assert values(data) == [0, 0, 1402, None, 0]
    assert "as 0 in 3 cells" in notes(data)


def test_an_accounting_zero_can_be_named_as_missing(read):
    assert values(read(monthly(["$1", "$ -", "$3"]), missing="$ -")) == [1, None, 3]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["<1", "<1", "<1", "12", "0"], [0.5, 0.5, 0.5, 12, 0]),
        (["1,5", "< 0,2", "≤4", ">100"], [1.5, 0.1, 2, 100]),
        (["<1%", "5%", ">=90%"], [0.5, 5, 90]),
        (["2K", "<1K"], [2000, 500]),
    ],
)
def test_limits_in_place_of_numbers(read, cells, expected):
    data = read(monthly(cells, ";"))
    assert values(data) == expected
    assert "limit-values" in codes(data)


def test_limits_can_be_missing_and_classes_stay_categories(read):
    assert values(read(monthly(["3", "<1", "4"]), missing="<1")) == [3, None, 4]
    data = read("year,age,v\n2000,<18,1\n2001,>65,2\n2002,<18,3\n", exogenous={"past": "age"})
    assert data.inputs[0].categories == ("<18", ">65")
