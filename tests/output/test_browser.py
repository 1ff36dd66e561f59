"""The report and MLflow's UI, in real headless Chromium."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from helpers import COMMAND, is_gone, kill_tree, run, wait_for, wave

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium or os.environ.get("TSFORECAST_REQUIRE_BROWSER")):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 1500, "height": 950})
        page.set_default_timeout(60_000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        yield page
        browser.close()


def test_the_report_works_offline_with_the_verdict_first(page):
    data = pd.Series(wave() - 44, name="<b>units</b>")
    tree = {"name": "lssvm", "lags": "tune", "transforms": [{"choice": ["log", "standardize"]}]}
    run(data=data, model=tree, horizon=4, search={"name": "random", "trials": 24})
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("run/report.html").absolute().as_uri())
    page.screenshot(path="report.png", full_page=True)
    assert [url[:5] for url in requests if not url.startswith("data:")] == ["file:"]
    headings = page.locator("h2").all_inner_texts()
    assert headings[:5] == ["Verdict", "Forecast", "Holdout", "Search", "Failed trials"]
    expect(page.locator(".verdict").first).to_contain_text("The winner beats naive")
    expect(page.get_by_text("need values above zero")).to_be_visible()
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [960] * 5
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


def test_a_newcomer_finds_sorts_and_compares_trials_in_mlflow(page, empty_store):
    shutil.copy(empty_store, "mlflow.db")
    result = run(name="waves", tracking=True)
    ui = subprocess.Popen([*COMMAND, "ui", "run"], stdout=subprocess.PIPE, text=True)
    try:
        link = ui.stdout.readline().removeprefix("Open ").strip()
        assert link.startswith("http://127.0.0.1:")
        page.goto(link)
        expect(page.get_by_role("link", name="waves", exact=True).last).to_be_visible()
        expect(page.locator(".ag-center-cols-container .ag-row")).to_have_count(1 + 6)
        page.screenshot(path="runs.png")
        ranked = result.trials.sort_values("score")
        # The study's own run has the winner's score, so the first two rows may come in any order.
        for place, trial in enumerate(ranked[1:].itertuples(), start=2):
            row = page.locator(f".ag-row[row-index='{place}']")
            expect(row.get_by_role("link", name=f"waves #{trial.number}")).to_be_visible()
            assert str(trial.gamma)[:5] in " ".join(row.all_inner_texts())

        for place in (2, 3):
            page.locator(f".ag-row[row-index='{place}']").get_by_role("checkbox").first.check()
        page.get_by_role("button", name="Compare", exact=True).click()
        expect(page.get_by_text("Comparing 2 Runs").first).to_be_visible()
        expect(page.get_by_text("gamma").first).to_be_visible()
        page.screenshot(path="compare.png")

        run_page = link.replace("/runs?", f"/runs/{result.info['mlflow']['run_id']}?")
        page.goto(run_page)
        expect(page.get_by_text("The winner beats naive").first).to_be_visible()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("report.html").first.click()
        expect(page.frame_locator("iframe").get_by_role("heading", name="Verdict")).to_be_visible()
        page.goto(run_page.replace("?", "/artifacts/plots/forecast.png?"))
        expect(page.locator("img[src^='data:image/png']").first).to_be_visible()
        page.screenshot(path="plot.png")

        servers = psutil.Process(ui.pid).children(recursive=True)
        ui.send_signal(signal.SIGINT)
        assert ui.wait() == 0
        wait_for(lambda: all(map(is_gone, servers)), 20)
    finally:
        kill_tree(ui)
