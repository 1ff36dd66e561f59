"""The report's explanations, as a reader meets them in a browser."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from helpers import run, study
from tsforecast.plugin import Fitted, Model

pytestmark = pytest.mark.filterwarnings("ignore:The study cannot be saved")
KEYS = {"horizon": 2, "holdout": 2, "validation": {"origins": 1}}


@dataclass(frozen=True)
class Rule(Fitted):
    calls: list
    faulty: bool

    def forecast(self, history, horizon):
        self.calls.append(history.id)
        price, _, tv = history.known_at(len(history) + np.arange(horizon)).T
        return 200 - 3 * price + 25 * tv

    def forecast_components(self, history, horizon):
        return 1 / 0 if self.faulty else None


def shops(count, faulty=False):
    """The keys of a study, and a list of the forecasts that its model makes."""
    calls = []

    class ByRule(Model):
        name = "by_rule"
        raw_covariates = True

        def fit(self, series, horizon):
            return Rule(calls, faulty)

    price, advert = np.resize([8, 9, 11, 12], 22), np.resize(["none", "tv", "none", "none"], 22)
    sales = np.where(np.arange(22) < 20, 200 - 3 * price + 25 * (advert == "tv"), np.nan)
    table = pd.concat(
        pd.DataFrame({"id": f"s{k}", "y": sales + k, "price <€>": price, "advert": advert})
        for k in range(count)
    )
    known = {"known": ["price <€>", "advert"]}
    data = {"frame": table, "id": "id", "value": "y", "exogenous": known}
    return {"data": data, "model": ByRule(), **KEYS}, calls


def test_the_worst_series_are_explained_and_all_show_their_covariates(page):
    keys, calls = shops(60)
    result = run(report=True, **keys)
    page.goto((result.folder / "report.html").absolute().as_uri())
    expect(page.locator("#name")).to_have_text("s59")
    expect(page.locator("#why")).to_contain_text("price <€> with its mean (10)")
    expect(page.locator("#why")).to_contain_text("only the first 50 of the 60 series")
    page.locator("#chart").press("End")
    rows = ("forecast198", "level170", "price <€> effect3", "advert effect25", "price <€>9")
    for row in (*rows, "advert: tv1"):
        expect(page.locator("#tip")).to_contain_text(row)

    page.fill("#query", "s0")
    expect(page.locator("#plot")).to_contain_text("price <€>")
    expect(page.locator("#plot")).not_to_contain_text("Added to the level")
    assert calls.count("s59") > calls.count("s0")


def test_the_report_makes_no_more_forecasts_than_its_budget(monkeypatch):
    monkeypatch.setattr("tsforecast.results.explanation._MOST_FORECASTS", 12)
    keys, calls = shops(8)
    result = study(**keys).run("run", workers=0, report=False)
    calls.clear()
    assert "only the first 2 of the 8 series" in result.report().read_text(encoding="utf-8")
    assert len(calls) <= 12 and set(calls) == {"s7", "s6"}


def test_a_worker_explains_as_this_process_does():
    model = {"name": "lssvm", "lags": 2}
    result = study(**shops(3)[0] | {"model": model}).run("run", workers=1)
    reported = result._run.explained.by_index[1].columns()
    pd.testing.assert_frame_equal(pd.DataFrame(reported), result.explain("s1")[list(reported)])


@pytest.mark.parametrize("at_once", [True, False])
def test_a_plugins_fault_is_told_and_costs_the_run_nothing(at_once):
    result = study(**shops(1, faulty=True)[0]).run("run", workers=0, report=at_once)
    result.report()
    html = (result.folder / "report.html").read_text(encoding="utf-8")
    assert "could not be explained. ZeroDivisionError" in html and "in forecast_components" in html
