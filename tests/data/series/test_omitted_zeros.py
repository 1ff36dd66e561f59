"""An export without its zero days, and data whose absent times are something else."""

import re
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
import pytest

from data.views import values
from tsforecast import Study, load_model
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load

DAYS = pd.date_range("2023-01-02", periods=364)
COUNTS = np.r_[1, np.random.default_rng(0).poisson(1.2, 362), 1]
ORDERS = COUNTS.clip(max=1) * np.random.default_rng(1).integers(20, 60, 364)
WAVE = np.round(20 + 5 * np.sin(np.arange(364) / 20), 1)


def export(amounts, name="units", stamps=DAYS):
    return pd.DataFrame({"date": stamps, name: amounts})[amounts != 0]


def study_of(source, **data):
    keys = {"horizon": 7, "model": "seasonal_naive", "tracking": False}
    return Study(data={"frame": source, **data}, **keys)


@pytest.mark.parametrize("frequency", ["h", "D", "W", "MS"])
def test_small_counts_of_sales_get_their_zeros(frequency):
    stamps = pd.date_range("1990-01-01", periods=364, freq=frequency)
    assert values(load(DataSpec(), source=export(COUNTS, stamps=stamps))) == COUNTS.tolist()


def test_the_totals_of_an_order_log_get_their_zeros():
    log = pd.DataFrame({"date": DAYS.repeat(COUNTS), "y": 9.5})
    assert values(load(DataSpec(duplicates="sum"), source=log)) == (9.5 * COUNTS).tolist()


def test_weekly_totals_are_not_scaled_up_for_days_without_a_sale():
    amounts = ORDERS.clip(min=1) * (np.arange(364) % 9 != 4)
    data = load(DataSpec(every="week", duplicates="sum"), source=export(amounts))
    assert values(data) == amounts.reshape(-1, 7).sum(axis=1).tolist()


@pytest.mark.parametrize(("absent", "is_earlier"), [(None, False), ("gap", False), ("gap", True)])
def test_a_stored_study_keeps_its_meaning(absent, is_earlier):
    first = study_of(export(COUNTS), absent=absent).run("run", workers=0, report=False)
    stored = Path("run/study.yaml")
    if is_earlier:  # Such a release left out the default.
        text, edits = re.subn(r",?\s+absent: gap", "", stored.read_text())
        assert edits == 1
        stored.write_text(text)
    again = Study.from_yaml(stored).run("again", workers=0, report=False)
    assert again.forecast["forecast"].tolist() == first.forecast["forecast"].tolist()
    assert (0 in again.forecast["forecast"].tolist()) == (absent is None)


def test_one_slow_product_among_fast_ones():
    parts = [export(ORDERS + 50).assign(unique_id=f"fast {n}") for n in range(20)]
    data = load(DataSpec(), source=pd.concat([export(COUNTS).assign(unique_id="slow"), *parts]))
    assert values(data) == COUNTS.tolist()


@pytest.mark.parametrize(
    ("amounts", "name"),
    [(ORDERS, "units"), (ORDERS * 1.99, "Umsatz"), (ORDERS, "y"), (COUNTS, "y")],
)
def test_other_sales_need_an_answer(amounts, name):
    table = export(amounts, name)
    with pytest.raises(InputError, match=r"no row for about \d\d% .*--absent"):
        load(DataSpec(), source=table)
    assert values(load(DataSpec(absent="zero"), source=table)) == amounts.tolist()
    assert values(load(DataSpec(absent="gap"), source=table)) == [n or None for n in amounts]


@pytest.mark.parametrize(
    ("name", "amounts", "absent"),
    [
        ("y", WAVE, COUNTS == 0),
        ("temperature", ORDERS + 9, COUNTS == 0),
        ("units", ORDERS + 9, np.arange(364) % 70 > 57),
        ("units", ORDERS + 9, DAYS.weekday == 6),
        (
            "units",
            ORDERS + 9,
            (DAYS.weekday > 4) | DAYS.isin(pd.to_datetime([*holidays.CO(years=2023)])),
        ),
        ("units", COUNTS, np.arange(364) % 5 == 2),
    ],
    ids=["dropouts", "a level", "outages", "Sundays", "holidays", "zeros are written"],
)
def test_other_absences_are_not_zeros(name, amounts, absent):
    table = pd.DataFrame({"date": DAYS, name: amounts})[~absent]
    assert load(DataSpec(), source=table).series[0].observed.sum() == len(table)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_saved_model_reads_its_updates_likewise():
    table = export(COUNTS)
    study_of(table[:-3]).run("run", workers=0, report=False)
    forecast = load_model("run").predict(table[-3:])
    assert forecast["forecast"].tolist() == COUNTS[-7:].tolist()
