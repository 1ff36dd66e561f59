import pytest

from data.views import codes, dated, ids, notes, times, values
from tsforecast._base.errors import InputError

SHOP = """day,units,price,promo,visits
2020-01-01,10,2.5,none,100
2020-01-02,11,,tv,
2020-01-04,13,2.7,none,130
2020-01-05,,2.8,tv,
2020-01-06,,2.9,,
"""
COVARIATES = {"known": ["price", "promo"], "past": ["visits"]}


def test_covariates_are_encoded_and_filled_from_the_past(read):
    series = read(SHOP, exogenous=COVARIATES, future=1).series[0]
    assert series.known.tolist() == [
        [2.5, 1, 0],
        [2.5, 0, 1],
        [2.5, 0, 1],
        [2.7, 1, 0],
        [2.8, 0, 1],
        [2.9, 0, 1],
    ]
    assert series.past.tolist() == [[100], [100], [100], [130]]


def test_an_empty_future_cell_is_filled_with_a_warning(read):
    data = read(SHOP.replace(",2.8,", ",,"), exogenous=COVARIATES, future=2)
    assert data.series[0].known[4:].tolist() == [[2.7, 0, 1], [2.9, 0, 1]]
    assert "Warning: the known covariate 'price' is empty at 2020-01-05" in notes(data)
    assert "Warning: the known covariate 'promo' is empty at 2020-01-06" in notes(data)


def test_a_missing_future_is_named(read):
    with pytest.raises(InputError, match="'promo' has no value for series 'units' at 2020-01-05"):
        read(SHOP.replace("2.8,tv", "2.8,"), exogenous=COVARIATES, future=1)
    with pytest.raises(InputError, match="no value for series 'units' at 2020-01-07"):
        read(SHOP, exogenous=COVARIATES, future=3)


def test_a_category_first_seen_in_the_future_is_none_of_the_others(read):
    data = read(SHOP.replace("2.8,tv", "2.8,radio"), exogenous=COVARIATES, future=1)
    assert data.series[0].known[4].tolist() == [2.8, 0, 0]
    assert [column.label for column in data.series[0].known_columns] == ["", "none", "tv"]
    assert "'radio', which no fitted row has" in notes(data)


def test_codes_that_mix_digits_and_letters_are_categories(read):
    def events(*cells):
        rows = "".join(f"{2000 + n},{n},{cell}\n" for n, cell in enumerate(cells))
        return read(f"year,v,event\n{rows}", value="v", exogenous={"past": "event"}).series[0]

    assert [column.label for column in events(*"000a000b").past_columns] == ["0", "a", "b"]
    assert events(*"0001", "NA", "0").past.ravel().tolist() == [0, 0, 0, 1, 1, 0]
    with pytest.raises(InputError, match="'tbc'"):
        events(2.5, 2.5, 2.6, "tbc", 2.7)


def test_the_last_day_of_the_month(read):
    data = read(dated(["2024-02-27", "2024-02-28"]), exogenous={"calendar": "month_end"}, future=2)
    assert data.series[0].known.ravel().tolist() == [0, 0, 1, 0]


def test_rows_after_the_end_supply_the_future(read):
    data = read(SHOP, value="units", end="2020-01-01", exogenous={"known": "promo"}, future=1)
    assert (values(data), len(data.series[0].known)) == ([10], 6)


def test_a_series_starts_where_its_covariates_do(read):
    data = read("year,v,x\n2000,1,\n2001,2,5\n2002,3,6\n", exogenous={"past": "x"})
    assert (times(data), data.series[0].past.tolist()) == (["2001", "2002"], [[5], [6]])
    assert "late-covariates" in codes(data)


def test_the_value_is_no_covariate(read):
    with pytest.raises(InputError, match="'units' is the value"):
        read(SHOP, value="units", exogenous={"known": "units"})


def test_calendar_features_reach_into_the_future(read):
    data = read(dated(["2020-01-02", "2020-01-03"]), exogenous={"calendar": "weekend"}, future=3)
    assert data.series[0].known.ravel().tolist() == [0, 0, 1, 1, 0]
    with pytest.raises(InputError, match="needs dates"):
        read("1\n2\n", exogenous={"calendar": "weekend"})


def test_later_rows_change_nothing_before_them(read):
    rows = [f"{1950 + n},{'' if n % 4 == 1 else n},{'' if n % 5 == 2 else -n}" for n in range(40)]
    whole = read("\n".join(["year,v,x", *rows]), exogenous={"past": "x"}).series[0]
    for size in (7, 19, 31):
        early = read("\n".join(["year,v,x", *rows[:size]]), exogenous={"past": "x"}).series[0]
        assert early.values.tolist() == whole.values[:size].tolist()
        assert early.past.tolist() == whole.past[:size].tolist()


def test_newer_data_keeps_the_stored_encoding_id_and_season(read):
    stored = read(SHOP, exogenous=COVARIATES, season=3)
    newer = "day,sold,price,promo,visits\n2020-01-04,1,3,tv,1\n2020-01-05,2,3,radio,1\n"
    data = read(newer, exogenous=COVARIATES, like=stored)
    assert (ids(data), data.series[0].seasons, data.series[0].offset) == (["units"], (3,), 3)
    assert data.series[0].known.tolist() == [[3, 0, 1], [3, 0, 0]]
    assert "'radio'" in notes(data)


def test_unused_columns_with_a_future_are_pointed_out(read):
    assert "add --known price --known promo, or" in notes(read(SHOP, value="units"))
    assert "add --known promo," in notes(read(SHOP, value="units", exogenous={"known": "price"}))
    assert "unused-covariates" not in codes(read(SHOP, exogenous=COVARIATES))
