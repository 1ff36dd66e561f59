"""MLflow's UI, in real headless Chromium."""

import shutil
import signal
import sys
from pathlib import Path

import psutil
from playwright.sync_api import expect

from helpers import COMMAND, LIMIT, frame, is_gone, run, running, wait_for, wave


def test_a_newcomer_finds_sorts_and_compares_trials_in_mlflow(page, empty_store):
    shutil.copy(empty_store, "mlflow.db")
    values = wave()
    values[50] = 500  # so that the description names the series
    id = "![a](http://b.c/d) *e* _f_ <b>g</b> www.h.io :x:"
    result = run(
        name="waves",
        data=frame({id: values, "other": wave()}),
        tracking=True,
        ensemble={"top": 1},
        report=True,
    )
    printed = Path("printed")
    with printed.open("w") as output, running([*COMMAND, "ui", "run"], stdout=output) as ui:
        wait_for(lambda: "\n" in printed.read_text() or ui.poll() is not None)
        link = printed.read_text().removeprefix("Open ").strip()
        assert link.startswith("http://127.0.0.1:")
        page.goto(link)
        expect(page.get_by_role("link", name="waves", exact=True).last).to_be_visible()
        expect(page.locator(".ag-center-cols-container .ag-row")).to_have_count(1 + 6)
        page.screenshot(path="runs.png")
        ranked = result.trials.sort_values("score")
        # The study's own run has the best trial's score, so the first two rows may swap.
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
        expect(page.get_by_text("The final model beats naive").first).to_be_visible()
        finding = result.info["health"][0]["message"]
        assert id[:30] in finding
        expect(page.get_by_text(finding).first).to_be_visible()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("report.html").first.click()
        report = page.frame_locator("iframe")
        expect(report.get_by_role("heading", name="Calibration")).not_to_be_in_viewport()
        report.get_by_role("link", name="Calibration").click()
        expect(report.get_by_role("heading", name="Calibration")).to_be_in_viewport()
        report.get_by_role("button", name="other", exact=True).click()
        expect(report.locator("#name")).to_have_text("other")
        page.goto(run_page.replace("?", "/artifacts/plots/forecast.png?"))
        expect(page.locator("img[src^='data:image/png']").first).to_be_visible()
        page.screenshot(path="plot.png")

        if sys.platform == "win32":  # where one process cannot send another a Ctrl-C
            return
        servers = psutil.Process(ui.pid).children(recursive=True)
        ui.send_signal(signal.SIGINT)
        assert ui.wait(LIMIT) == 0
        wait_for(lambda: all(map(is_gone, servers)), 20)
