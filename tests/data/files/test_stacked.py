"""Files that hold several tables, one below another."""

import pandas as pd
import pytest

from data.files.test_headers import workbook
from data.views import ids, notes, values
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load


def table(header, base, days=range(8), extra=""):
    stamps = [pd.Timestamp("2024-03-01") + pd.Timedelta(days=day) for day in days]
    return f"{header}\n" + "".join(
        f"{stamp:%F},{base + day}{extra}\n" for stamp, day in zip(stamps, days, strict=True)
    )


USERS = table("Day,Users", 100)
COUNTRIES = "Country,Visits\n" + "".join(f"Land{n}x,{n}\n" for n in range(30))


@pytest.mark.parametrize("between", ["", "\n", "\n# Start date: 20240301\n", "\nNew people\n"])
def test_the_first_table_is_read_and_another_can_be_chosen(read, between):
    text = USERS + between + table("Day,New users", 20)
    for data in (read(text), read(text, duplicates="sum")):
        assert (ids(data), values(data)) == (["Users"], list(range(100, 108)))
        assert "Warning: There are 2 tables" in notes(data)
    for data in (read(text, table=2), read(text, value="new users")):
        assert (ids(data), values(data)) == (["New users"], list(range(20, 28)))
    with pytest.raises(InputError, match="only 2 tables"):
        read(text, table=3)


@pytest.mark.parametrize(
    "second", [COUNTRIES, table("Date,A,B,C", 0, range(25), ",1,2"), table("When,Bounces", 5)]
)
def test_a_second_table_of_another_shape(read, second):
    data = read(f"{USERS}\n{second}\n{table('Day,Last', 7)}")
    assert (ids(data), values(data)) == (["Users"], list(range(100, 108)))
    assert values(read(f"{USERS}\n{second}\n{table('Day,Last', 7)}", table=3))[0] == 7


def test_a_second_table_far_down(read):
    text = table("Day,Users", 0, range(2000)) + "\n" + table("Date,A,B", 0, extra=",1")
    assert values(read(text)) == list(range(2000))


@pytest.mark.parametrize("between", ["", "\n", "\nSouth\n", "# Region: South\n"])
def test_tables_with_one_header_and_the_same_times_are_not_added_up(read, between):
    text = USERS + between + table("Day,Users", 20)
    with pytest.raises(InputError, match=r"Another table .* line 1[012].*data\.table") as error:
        read(text)
    assert "duplicates" not in str(error.value)
    assert (values(read(text, table=1))[-1], values(read(text, table=2))[-1]) == (107, 27)


@pytest.mark.parametrize("between", ["", "\n", "Total,828\n\nPage 2\n"])
def test_pages_of_one_table_are_joined(read, between):
    data = read(USERS + between + table("Day,Users", 100, range(7, 16)))
    assert values(data) == list(range(100, 116))
    assert "Joined 2 tables" in notes(data)


def test_a_renamed_column_with_new_times_is_joined_with_a_warning(read):
    data = read(USERS + table("Day,People", 100, range(8, 16)))
    assert values(data) == list(range(100, 116))
    assert "Warning: the header on line 10 names the columns differently" in notes(data)


def test_sections_under_one_header(read):
    text = USERS + "\n" + table("South", 20)
    with pytest.raises(InputError, match=r"begins on line 11.*data\.table"):
        read(text)
    assert (ids(read(text, table=2)), values(read(text, table=2))[0]) == (["Users"], 20)


def test_a_table_with_times_is_preferred_and_its_unlabelled_total_skipped(read):
    data = read(f"{COUNTRIES}\n{USERS},828\n")
    assert (ids(data), values(data)) == (["Users"], list(range(100, 108)))
    assert "Skipped 1 line below the data" in notes(data)


def test_joined_tables_with_ids(read):
    text = table("Day,Users,Site", 0, extra=",a") + table("Day,Users,Site", 9, extra=",b")
    with pytest.raises(InputError, match="'Site' looks like the id"):
        read(text)
    assert ids(read(text, id="Site")) == ["a", "b"]


def test_stacked_wide_tables(read):
    text = "Men\nArea,2019,2020,2021\nNorth,1,2,3\nSouth,4,5,6\n\n"
    text += "Women\nArea,2019,2020,2021\nNorth,7,8,9\nSouth,1,1,2\n"
    with pytest.raises(InputError, match=r"line 7, and 'North' is in both.*data\.table"):
        read(text)
    assert (values(read(text, table=1)), values(read(text, table=2))) == ([1, 2, 3], [7, 8, 9])


def test_stacked_tables_in_a_sheet(read):
    text = f"{USERS}\nMoney\n{table('Date,Revenue', 20)}"
    book = workbook(Report=[line.split(",") for line in text.splitlines()])
    assert (values(read(book))[-1], values(read(book, table=2))[-1]) == (107, 27)


def test_words_in_place_of_a_value_are_an_error_and_no_header(read):
    with pytest.raises(InputError, match="'oops' in 'v' on line 5"):
        read("unique_id,v\na,1\na,2\n\nb,oops\nb,4\nb,5\n")


def test_a_table_cannot_be_chosen_in_other_formats(read):
    with pytest.raises(InputError, match=r"data\.table.*only 1 table"):
        read("[1, 2, 3]", table=2)


def test_data_in_memory_has_one_table():
    with pytest.raises(InputError, match="only 1 table"):
        load(DataSpec(table=2), source=[1, 2, 3])
