"""A hierarchy's report, in real headless Chromium."""

from playwright.sync_api import expect

from hierarchies import run, sales
from tsforecast.results.report import viewer


def test_the_report_opens_on_the_total_and_drills_down_by_key(page):
    result = run(sales().replace("jam", "<b>jam"), report=True)
    errors = []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.goto((result.folder / "report.html").as_uri())

    def listed():
        return page.locator("#rows tbody button").all_text_contents()

    def click(name):
        page.get_by_role("button", name=name, exact=True).click()

    expect(page.locator("#name")).to_have_text("Total")
    assert sorted(listed()) == ["Total", "region=North", "region=South"]
    click("Split by item")
    assert sorted(listed()) == ["Total", "item=<b>jam", "item=tea"]
    click("Back")
    click("region=South")
    click("Split by shop")
    click("region=South, shop=3")
    click("Split by item")
    assert sorted(listed()) == ["South/3/<b>jam", "South/3/tea", "region=South, shop=3"]
    click("South/3/tea")
    expect(page.locator("#name")).to_have_text("South/3/tea")
    expect(page.locator("#by-level tbody tr")).to_have_count(6)
    scores = page.locator("#verdict .scroll").first
    expect(scores).to_contain_text("bias")
    page.set_viewport_size({"width": 1000, "height": 800})
    assert scores.evaluate("box => box.scrollWidth <= box.clientWidth")

    click("List all")
    click("share of error")
    rows = result.holdout.dropna()
    volumes = (rows["actual"] - rows["forecast"]).abs().groupby(rows["unique_id"]).sum()
    by_volume = volumes.sort_values(ascending=False).index.tolist()
    assert [name for name in listed() if name in volumes] == by_volume
    assert errors == []


def test_a_large_report_keeps_the_totals_and_the_series_that_matter(page, monkeypatch):
    monkeypatch.setattr(viewer, "_MOST_SERIES", 6)
    monkeypatch.setattr(viewer, "_WHOLE_LEVEL", 2)
    result = run(sales(), report=True)
    page.goto((result.folder / "report.html").as_uri())
    buttons = page.locator("#rows tbody button")
    expect(page.get_by_text("The run's tables have them all.")).to_be_visible()
    assert sorted(buttons.all_text_contents()) == ["Total", "region=North", "region=South"]
    page.get_by_role("button", name="List all", exact=True).click()
    listed = set(buttons.all_text_contents())
    bottom = set(result.forecast["unique_id"])
    rows = result.holdout[result.holdout["unique_id"].isin(bottom)]
    largest = (rows["actual"] - rows["forecast"]).abs().groupby(rows["unique_id"]).sum().idxmax()
    worst = next(name for name in result.series_scores["unique_id"] if name in bottom)
    assert {largest, worst} <= listed
    assert bottom - listed
