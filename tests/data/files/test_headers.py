"""Headers of several rows, and rows of metadata between the header and the data."""

import io

import openpyxl
import pandas as pd
import pytest

from data.views import MONTHS, ids, notes, times, values
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load, snapshot

BODY = "".join(f"2021 {month.upper()},{n}.5,{n + 50}.5\n" for n, month in enumerate(MONTHS))
FIRST = [n + 0.5 for n in range(12)]
DAYS = pd.date_range("2024-01-01", periods=9, name="Date")


@pytest.mark.parametrize(
    "top",
    [
        "Title,Output,Farming\nCDID,AB1,AB2\nSource dataset ID,MM23,MM23\nPreUnit,,\nUnit,,\n"
        "Release date,16-01-2024,16-01-2024\nNext release,13 February 2024,13 February 2024\n"
        "Important notes,,\n",
        "Title,Output,Farming\nCode,AB1,AB2\nUnit,tonnes,hectares\nNotes,revised,provisional\n",
        ",Output,Farming\nUnit,Index,Index\nSeries Start,Jan-1978,Feb-1990\n"
        "Series End,Dec-2021,Dec-2021\nNo. Obs,528,383\nSeries ID,A1,A2\n",
        "Name,Output,Farming\nFirst,2001-01-01,2003-01-01\nLast,2021-12-01,2021-11-01\n",
        "Name,Output,Farming\nCode,X1,X2\nRegion,North,South\nUpdated,2024-01-01,2024-02-01\n",
        "Title,Output,Farming\nContact,Sales desk,Farm desk\nStatus,Final,Provisional\n",
        "Serie,Output,Farming\nUnidad,Euros,Miles\nFuente,INE,BdE\n",
        "Month,Output,Farming\nDecimals,1,1\n",
        "sasdate,Output,Farming\nTransform:,5,2\n",
        "Series,Output,Farming\nUnits,tonnes,hectares\n",
        "Source,Office,Survey\nUpdated,2024-01-05,2024-01-05\nEnding,Output,Farming\n",
    ],
)
def test_metadata_is_not_the_header(read, top):
    data = read(top + BODY, value="Output")
    assert (ids(data), values(data), times(data)[0]) == (["Output"], FIRST, "2021-01")
    assert ids(read(top + BODY, layout="columns")) == ["Output", "Farming"]


def test_one_series_below_metadata_is_named_by_its_title_and_found_by_its_code(read):
    text = "Title,Output\nCDID,AB1\nSource dataset ID,MM23\nUnit,Index\nRelease date,16-01-2024\n"
    text += "".join(f"{2000 + n},{n}.5\n" for n in range(12))
    assert (ids(read(text)), values(read(text))) == (["Output"], FIRST)
    assert (ids(read(text, value="ab1")), values(read(text, value="ab1"))) == (["AB1"], FIRST)


def test_a_column_called_units_is_no_row_of_units(read):
    assert ids(read("Title,Report\nDate,Units\n2020-01,1\n2020-02,2\n")) == ["Units"]
    assert ids(read("Site,Berlin\nUnits,Note\n4,ok\n1,late\n7,ok\n")) == ["Units"]


def prices(measures=("Close", "Volume"), tickers=("AAA", "BBB")):
    columns = pd.MultiIndex.from_product([measures, tickers], names=["Price", "Ticker"])
    cells = [[100 * at + n + 0.5 for at in range(len(columns))] for n in range(len(DAYS))]
    return pd.DataFrame(cells, DAYS, columns)


def written(frame, method, **options):
    file = io.BytesIO()
    getattr(frame, method)(file, **options)
    return file.getvalue()


@pytest.mark.parametrize("method", ["to_csv", "to_excel", "to_parquet"])
@pytest.mark.parametrize(
    "frame",
    [
        prices(),
        prices(("Open", "High", "Low", "Close", "Volume")),
        prices(tickers=("AAA", "BBB", "CCC")),
        prices().swaplevel(axis=1).sort_index(axis=1),
        prices().rename_axis(index=None, columns=[None, None]),
    ],
)
def test_a_name_in_any_header_row_picks_its_columns(read, frame, method):
    level = 0 if "Close" in frame.columns.levels[0] else 1
    expected = frame.xs("Close", axis=1, level=level)
    data = read(written(frame, method), value="Close")
    assert ids(data) == list(expected)
    assert [values(data, n) for n in range(len(ids(data)))] == expected.T.to_numpy().tolist()
    assert times(data)[0] == "2024-01-01"
    every = read(written(frame, method), layout="columns")
    assert ids(every) == [" ".join(pair) for pair in frame.columns]


def test_the_listed_names_of_a_two_row_header_work(read):
    text = prices().to_csv()
    with pytest.raises(InputError, match="'Close AAA', 'Close BBB', 'Volume AAA'"):
        read(text)
    data = read(text, value="Close BBB", exogenous={"past": "Volume BBB"})
    assert (ids(data), values(data)[0], data.series[0].past[0, 0]) == (["Close BBB"], 100.5, 300.5)
    assert ids(read(text, value="AAA")) == ["Close", "Volume"]
    assert ids(read(prices(tickers=["AAA"]).to_csv(), value="Close")) == ["Close"]


def test_two_levels_of_columns_in_memory(tmp_path):
    spec = DataSpec(value="Close")
    copy = load(snapshot(spec, prices(), tmp_path), base=tmp_path)
    assert ids(load(spec, source=prices())) == ids(copy) == ["AAA", "BBB"]


def test_numbers_in_the_lower_row_of_a_header(read):
    data = read("Month,sales,sales\n,101,102\n" + BODY, value="sales")
    assert (ids(data), values(data)) == (["101", "102"], FIRST)


def test_merged_cells_above_a_header_with_ids(read):
    text = "Shop,Month,Sales,,Returns,\n,,Web,Store,Web,Store\n"
    text += "".join(f"{s},2020-0{n},{n},{10 * n},0,1\n" for s in "ab" for n in range(1, 5))
    data = read(text, id="Shop", value="Sales")
    assert (ids(data), values(data, 2)) == (
        ["a/Web", "b/Web", "a/Store", "b/Store"],
        [10, 20, 30, 40],
    )


@pytest.mark.parametrize("years", ["2020,,,,,2021,,,,", ",".join(["2020"] * 5 + ["2021"] * 5)])
def test_years_above_quarters(read, years):
    text = f"Output\n,{years}\nSector{',Q1,Q2,Q3,Q4,Year' * 2}\n"
    text += "Farms,1,2,3,4,10,5,6,7,8,26\nMines,2,2,2,2,8,3,3,3,3,12\n"
    data = read(text)
    assert (ids(data), values(data)) == (["Farms", "Mines"], [1, 2, 3, 4, 5, 6, 7, 8])
    assert times(data)[-1] == "2021-10-01"
    assert "Left out '2020 Year', '2021 Year'" in notes(data)


def test_years_above_measures(read):
    text = "Country,2019,,2020,,2021,\n" + ",Imports,Exports" * 3 + "\n"
    text += "Peru,1,10,2,20,3,30\nChad,4,40,5,50,6,60\n"
    data = read(text)
    assert ids(data) == ["Peru/Imports", "Chad/Imports", "Peru/Exports", "Chad/Exports"]
    assert values(read(text, value="exports")) == [10, 20, 30]
    assert (values(data, 3), times(data, 3)) == ([40, 50, 60], ["2019", "2020", "2021"])


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.active = len(sheets) - 1
    return written(book, "save")


YEARS = range(2000, 2024)
LONG = [["Year", "North"], *([year, year % 7 + 0.5] for year in YEARS)]
WIDE = [
    ["Rate, yearly"],
    [],
    ["TIME", *(cell for year in YEARS for cell in (str(year), None))],
    ["GEO (Labels)"],
    ["North", *(cell for year in YEARS for cell in (year % 7 + 0.5, "p" if year > 2021 else None))],
    ["South", *(cell for year in YEARS for cell in (1.5, None))],
    [],
    ["Special value"],
    [":", "not available"],
]
OTHERS = {
    "years": [["Choices"], *([year] for year in YEARS)],
    "positions": [["Dimension", "No", "Label"], *(["Time", y - 1999, y] for y in YEARS)],
    "countries": [["Name", "Code", "People"], *([f"Land {n}", n, 7 * n] for n in range(200))],
    "dimensions": [["Dimension", "Label"], ["Region", "North"], *(["Time", y] for y in YEARS)],
    "codes": [["No", "Code", "Label"], *([n, f"C{n}x", f"Place {n}"] for n in range(40))],
    "stations": [["Station", "Lat", "Lon"], *([f"Site {n}", 50 + n / 9, n / 7] for n in range(15))],
    "catalogue": [
        ["Series", "Start", "Count"],
        *([f"Index of {n}", f"{1950 + n}-01-01", 300 + n] for n in range(30)),
    ],
}


@pytest.mark.parametrize("table", [LONG, WIDE])
@pytest.mark.parametrize("other", OTHERS)
def test_a_sheet_that_describes_the_data_is_passed_over(read, other, table):
    data = read(workbook(Sheet1=OTHERS[other], Sheet2=table))
    assert (ids(data)[0], values(data)) == ("North", [year % 7 + 0.5 for year in YEARS])


def test_hidden_sheets_and_revisions_are_read_only_by_name(read):
    old = [["Year", "Old"], *([year, 1] for year in YEARS)]
    book = workbook(["Draft"], Draft=old, Revisions=old, Data=LONG)
    assert ids(read(book)) == ["North"]
    assert "hides: 'Draft'" in notes(read(book))
    assert ids(read(book, sheet="Draft")) == ids(read(book, sheet=2)) == ["Old"]
    with pytest.raises(InputError, match=r"hides 'Draft'.*data\.sheet"):
        read(workbook(["Draft"], Draft=old, Front=[["Report", 2024]]))


def test_a_long_log_is_not_passed_over_for_its_summary(read):
    log = [["Order", "Date", "Sum"], *([f"N{n}x", f"{1800 + n}-01-01", n] for n in range(200))]
    assert ids(read(workbook(Orders=log, Pivot=LONG))) == ["Sum"]
