import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from data.views import dated
from tsforecast import InputError, Study, load_model
from tsforecast.data import DataSpec, load
from tsforecast.data.time import holidays


def marks(stamps, code, future=0, like=None):
    """The holiday columns by label, indexed by local time."""
    source = pd.Series(1.0, stamps)
    series = load(DataSpec(holidays=code), source=source, future=future, like=like).series[0]
    assert {column.kind for column in series.known_columns} == {"holiday"}
    labels = [column.label for column in series.known_columns]
    return pd.DataFrame(series.known, series.times(np.arange(len(series.known))), labels)


def days(column):
    return [f"{day:%F}" for day in column.index[column > 0]]


@pytest.fixture
def fresh_lookups():
    yield holidays._of_year.cache_clear()
    holidays._of_year.cache_clear()


def test_moving_feasts_in_english_as_far_ahead_as_needed(monkeypatch, fresh_lookups):
    monkeypatch.setenv("LANGUAGE", "de")
    table = marks(pd.date_range("2022", "2023-12-31"), "DE", future=15 * 365)
    sundays = [str(easter(year)) for year in range(2022, 2039)]
    assert days(table["day before Easter Monday"]) == sundays
    assert days(table["Easter Monday"])[:2] == ["2022-04-18", "2023-04-10"]
    assert "day after Christmas Day" not in table  # which is a holiday itself
    assert table.shape[1] <= 40


def test_regions_and_observed_days():
    year = pd.date_range("2021", "2021-12-31")
    assert days(marks(year, "US")["Independence Day"]) == ["2021-07-04", "2021-07-05"]
    assert marks(year, "us-ca")["any holiday"]["2021-03-31"] == 1
    assert marks(year, "US")["any holiday"]["2021-03-31"] == 0


def test_hours_go_by_the_local_date():
    table = marks(pd.date_range("2024-07-02", periods=96, freq="h", tz="America/Denver"), "US")
    assert days(table["Independence Day"]) == ["2024-07-04"] * 24


@pytest.mark.parametrize(
    ("frequency", "counts"),
    [
        ("W-MON", {"2024-03-25": 1, "2024-04-01": 1, "2024-12-23": 2}),
        ("W-SUN", {"2024-03-31": 1, "2024-04-07": 1, "2024-12-29": 2}),
        ("MS", {"2024-02-01": 0, "2024-05-01": 3}),
        ("QE", {"2024-06-30": 4, "2024-09-30": 0}),
    ],
)
def test_longer_periods_count_their_holidays(frequency, counts):
    table = marks(pd.date_range("2023", "2025", freq=frequency), "DE")
    assert {day: table["any holiday"][day] for day in counts} == counts


def test_a_saved_model_outlasts_a_change_of_the_package(monkeypatch, fresh_lookups):
    stamps = pd.date_range("2024-03-01", "2024-05-06")
    sales = pd.Series(10 - 6 * marks(stamps, "DE")["any holiday"].to_numpy(), stamps)
    model = {"name": "lssvm", "kernel": "linear", "gamma": 1e6, "lags": 1}
    data = {"frame": sales, "holidays": "DE"}
    Study(data=data, model=model, horizon=4, holdout=0, tracking=False).run("run", workers=0)
    before = load_model("run").predict(horizon=30)
    assert before["forecast"].idxmin() in (2, 13)  # Ascension Day or Whit Monday
    holidays._of_year.cache_clear()
    monkeypatch.setattr(holidays, "_package_calendar", None)
    assert load_model("run").predict(horizon=30).equals(before)
    assert load_model("run").predict(sales, horizon=30).equals(before)


@pytest.mark.parametrize(
    ("code", "message"), [("Germany", "no calendar 'GERMANY'"), ("DE-XX", "one of .*BY")]
)
def test_an_unknown_calendar(read, code, message):
    with pytest.raises(InputError, match=message):
        read(dated(["2024-01-01", "2024-01-02"]), holidays=code)


def test_holidays_need_dates(read):
    with pytest.raises(InputError, match="needs dates"):
        read("1\n2\n", holidays="DE")
