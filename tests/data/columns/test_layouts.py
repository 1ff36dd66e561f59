import pandas as pd
import pytest

from data.views import MONTHS, ahead, ids, notes, times, values
from tsforecast._base.errors import InputError

LONG = "shop,year,units\nb,2000,1\na,2000,5\nb,2001,2\na,2001,6\na,2002,7\n"
WIDE = "Date, Open ,Close\n2020-01,1,3\n2020-02,2,4\n"


def test_repeated_times_name_the_likely_id(read):
    with pytest.raises(InputError, match=r"'shop' looks like the id: set data\.id"):
        read(LONG)
    data = read(LONG, id="SHOP")
    assert (ids(data), values(data, 0), values(data, 1)) == (["b", "a"], [1, 2], [5, 6, 7])
    assert data.series[0].clock[-1] == data.series[1].clock[-2]


def test_series_are_chosen_by_id(read):
    assert values(read(LONG, series="a")) == [5, 6, 7]
    with pytest.raises(InputError, match=r"no series 'c'.*'b', 'a'"):
        read(LONG, id="shop", series="c")


def test_two_columns_make_one_id(read):
    text = "s,i,year,v\n" + "".join(
        f"{s},{i},{y},{s + i + y}\n" for s in (1, 2) for i in (10, 20) for y in (2000, 2001)
    )
    with pytest.raises(InputError, match="'s', 'i' looks like the id"):
        read(text, value="v")
    assert ids(read(text, id=("s", "i"))) == ["1/10", "1/20", "2/10", "2/20"]


def test_several_value_columns_are_listed(read):
    with pytest.raises(InputError, match=r"'Open', 'Close'. Name one with data\.value"):
        read(WIDE)
    assert values(read(WIDE, value=" open")) == [1, 2]
    assert values(read(WIDE, value=3)) == values(read(WIDE, value="3")) == [3, 4]
    assert ids(read(WIDE, layout="columns")) == ["Open", "Close"]
    with pytest.raises(InputError, match=r"no column 'Shut'.*'Date', 'Open', 'Close'"):
        read(WIDE, value="Shut")


def test_several_time_columns_are_listed(read):
    with pytest.raises(InputError, match="could be the time: 'ordered', 'sent'"):
        read("ordered,sent,v\n2020-01,2020-02,1\n2020-02,2020-04,2\n")


def test_a_bare_column_keeps_its_first_value_and_its_blanks(read):
    data = read("4\n2\n\n8\n")
    assert (values(data), ahead(data)) == ([4, 2, None, 8], ["5", "6"])


def test_years_across_below_export_details(read):
    data = read(
        '"Source","Indicators",\n\n"Updated","2018-01-25",\n\n'
        '"Country Name","Code","Indicator","1960","1961","1962","1963",\n'
        '"Korea, Rep.","KOR","People","","2","3","",\n'
        '"Nowhere","NOW","People","","","","",\n'
        '"Peru","PER","People","4","5","6","",\n'
    )
    assert (ids(data), times(data), values(data, 1)) == (
        ["Korea, Rep.", "Peru"],
        ["1961", "1962"],
        [4, 5, 6],
    )
    assert "without values: 'Nowhere'" in notes(data)


@pytest.mark.parametrize("header", ["V1,V2,V3,V4,V5,V6,V7,V8,V9,V10\n", ""])
def test_undated_rows_of_differing_lengths(read, header):
    data = read(header + "H1,1,2,3,4,5,6,7,,\nH2,9,8,7,6,5,4,3,2,1\n")
    assert (ids(data), values(data)) == (["H1", "H2"], [1, 2, 3, 4, 5, 6, 7])
    assert [series.clock[-1] for series in data.series] == [0, 0]


def test_flagged_quarters_across(read):
    data = read("unit,geo\\TIME\t2019-Q3 \t2019-Q2 \t2019-Q1 \nPC,AT\t3.5 p\t: c\t1.5 \n")
    assert (values(data), ahead(data)[0]) == ([1.5, None, 3.5], "2019-10-01")


@pytest.mark.parametrize("separator", [",", "  "])
def test_a_year_by_month_table_leaves_out_its_summaries(read, separator):
    cells = [str(n / 100) for n in range(29)] + ["***"] * 7
    rows = [["Year", *MONTHS, "J-D", "DJF"]]
    rows += [[str(1880 + n), *cells[12 * n : 12 * n + 12], "9", "***"] for n in range(3)]
    data = read("Land-Ocean: Global Means\n" + "\n".join(map(separator.join, rows)))
    assert (values(data), ahead(data)[0]) == ([n / 100 for n in range(29)], "1882-06")


def test_a_year_by_month_table_without_a_header(read):
    rows = [" ".join(map(str, [1948 + n, *range(12 * n, 12 * n + 12)])) for n in range(3)]
    data = read("\n".join(["1948 1950", *rows, "-99.99", "An index for 5N-5S"]))
    assert (values(data), times(data)[0]) == (list(range(36)), "1948-01")


def test_a_month_by_year_table(read):
    data = read("Month,2019,2020\n" + "".join(f"{m},{n},{n + 12}\n" for n, m in enumerate(MONTHS)))
    assert (values(data), times(data)[0]) == (list(range(24)), "2019-01")


def test_year_and_month_columns_without_a_header(read):
    rows = [
        f"{1958 + n // 12} {n % 12 + 1:3} {1958 + (n + 0.5) / 12:.3f} {n}.5" for n in range(2, 30)
    ]
    data = read("# CO2 at the summit\n#   decimal   mean\n" + "\n".join(rows))
    assert (values(data), times(data)[0]) == ([n + 0.5 for n in range(2, 30)], "1958-03")


def test_month_names_below_a_row_of_units(read):
    text = (
        "Tabelle: 61111-0002\nDeutschland;;;\n;;Index;Änderung\n;;2020=100;in (%)\n"
        "2020;Januar;99,8;+2,1\n;Februar;100,1;-\n;März;100,3;+1,8\n;April;...;...\n"
        "______\nStand: 01.03.2024 / 10:00:00\n"
    )
    data = read(text.encode("cp1252"), value="Index")
    assert (values(data), ahead(data)[0]) == ([99.8, 100.1, 100.3], "2020-04")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("year,month,day,hour", "%Y,%m,%d,%H"),
        ("Date,Time", "%d/%m/%Y,%H:%M"),
        ("date,hour", "%F,%H"),
    ],
)
def test_a_time_in_parts(read, header, form):
    hours = pd.date_range("2020-01-31", periods=60, freq="h")
    data = read(f"{header},v\n" + "".join(f"{hour:{form}},{hour.hour % 7}\n" for hour in hours))
    assert times(data) == list(map(str, hours))


def test_details_between_the_header_and_the_data(read):
    data = read(
        ",EXR.USD\n,Reference rate\nDecimals,4\nPeriod:,[USD]\n2020Feb,1.09\n2020Jan,1.11\n"
    )
    assert (ids(data), values(data)) == (["EXR.USD"], [1.11, 1.09])


def test_yearly_rows_among_quarters_are_left_out(read):
    years = range(2000, 2003)
    quarters = "".join(f"{year} Q{n},{n}\n" for year in years for n in range(1, 5))
    data = read("period,v\n" + "".join(f"{year},10\n" for year in years) + quarters)
    assert values(data) == [1, 2, 3, 4] * 3
    assert "Left out 3 rows" in notes(data)


def test_a_short_series_takes_the_frequency_of_the_others(read):
    rows = [f"a,2020-01-{day:02},1" for day in range(1, 21)] + ["b,2020-01-01,1", "b,2020-01-03,2"]
    assert values(read("\n".join(["unique_id,ds,y", *rows])), 1) == [1, None, 2]


@pytest.mark.parametrize("text", ['"","x"\n"1",5\n"2",3\n"3",8\n', '"x"\n"1" 5\n"2" 3\n"3" 8\n'])
def test_tables_that_r_writes(read, text):
    data = read(text)
    assert (ids(data), values(data)) == (["x"], [5, 3, 8])


def test_a_range_of_dates_in_a_title_is_no_header(read):
    data = read("From,2020-01-01,2020-02-01\n\n" + WIDE, value="Close")
    assert (times(data), values(data)) == (["2020-01", "2020-02"], [3, 4])
