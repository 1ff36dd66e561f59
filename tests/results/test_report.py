"""The report, in real headless Chromium."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from helpers import run, wave


def test_the_report_works_offline_with_the_forecast_first(page):
    data = pd.Series(wave() - 44, name="<b>units</b>")
    tree = {"name": "lssvm", "lags": "tune", "transforms": [{"choice": ["log", "standardize"]}]}
    run(data=data, model=tree, horizon=4, search={"name": "random", "trials": 24})
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("run/report.html").absolute().as_uri())
    page.screenshot(path="report.png", full_page=True)
    assert [url[:5] for url in requests if not url.startswith("data:")] == ["file:"]
    headings = page.locator("h2").all_inner_texts()
    assert headings[:5] == ["Forecast", "Verdict", "Calibration", "Data health", "Notes"]
    expect(page.locator(".verdict").first).to_contain_text("The final model beats naive")
    page.get_by_text("failed trials").click()
    expect(page.get_by_text("need values above zero")).to_be_visible()
    assert page.locator("meter").count() and not page.locator("b:text('units')").count()
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


@pytest.mark.parametrize(("series", "length"), [(1000, 30), (1, 1_000_000)])
def test_the_report_stays_small(series, length):
    values = np.random.default_rng(0).normal(size=series * length)
    run(
        data=pd.DataFrame({"unique_id": np.repeat(range(series), length), "y": values}),
        model="drift",
    )
    assert Path("run/report.html").stat().st_size < 1_000_000
