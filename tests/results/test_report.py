"""The report, in real headless Chromium."""

import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from helpers import frame, run, shell, wave

MARKUP = [
    "</script><script>document.title='changed'</script>",
    "<img src=x onerror=\"document.title='changed'\">",
    "<!--<script> &amp; \u2028 東京",
    "x" * 300,
]
DAYS = pd.date_range("2024-01-01", periods=90)


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    """More series than the list shows at once. Each is noisier than the last on the holdout."""
    ids = [*(f"shop {number}" for number in range(106)), *MARKUP]
    noise = np.random.default_rng(0).normal(size=90) * (np.arange(90) >= 76)
    values = {id: np.round(wave(90, 7, k) + k / 10 * noise, 1) for k, id in enumerate(ids[::-1])}
    data = frame(values).assign(ds=np.tile(DAYS, len(ids)))
    folder = tmp_path_factory.mktemp("panel")
    return run(folder, data=data, model="drift", horizon=7, holdout=14, report=True), values


@pytest.fixture
def opened(page):
    """Opens a run's report. It must then request nothing else, and raise no error."""
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: errors.append(message.text))

    def open_report(result):
        page.goto((result.folder / "report.html").absolute().as_uri())
        expect(page.locator("#plot svg")).to_be_visible()
        return page

    yield open_report
    assert errors == [] and all(url.partition("#")[0].endswith("/report.html") for url in requests)


def listed(page):
    return page.locator("#rows tbody button").all_text_contents()


def tip(page):
    """The time under the cursor, and the numbers in each row."""
    rows = page.locator("#tip div").evaluate_all(
        "rows => rows.map(row => [...row.children].slice(1).map(cell => cell.textContent))"
    )
    numbers = {
        name: [float(x.replace(",", "")) for x in text.split(" to ")]
        for name, text in filter(None, rows)
    }
    return page.locator("#tip strong").text_content(), numbers


def points(page, name="actual"):
    return page.locator(f"#plot [data-name='{name}']").get_attribute("d").count(",")


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_forecast_comes_first_and_the_search_is_folded(opened):
    data = pd.Series(wave() - 44, name="<b>units</b>")
    tree = {"name": "lssvm", "lags": "tune", "transforms": [{"choice": ["log", "standardize"]}]}
    result = run(
        data=data,
        model=tree,
        horizon=4,
        search={"name": "random", "trials": 12},
        ensemble={"top": 1},
        report=True,
    )
    page = opened(result)
    headings = page.locator("h2").all_text_contents()
    assert headings[0] == "Forecast" and headings[-1] == "Search"
    assert {"Verdict", "Models", "Calibration", "Data health"} < set(headings)
    expect(page.locator(".lead")).to_contain_text("Over the next 4 periods the forecast averages")
    expect(page.locator("#chart")).to_be_in_viewport()
    expect(page.locator("#name")).to_have_text("<b>units</b>")
    expect(page.locator(".verdict").first).to_contain_text("The final model beats naive")
    expect(page.locator("#models")).to_contain_text("The final model is lssvm.")
    for folded in (page.get_by_text("need values above zero"), page.get_by_text("Best trial:")):
        expect(folded.first).to_be_hidden()
    page.get_by_text("failed trials").press("Enter")
    expect(page.get_by_text("need values above zero")).to_be_visible()
    page.set_viewport_size({"width": 340, "height": 700})
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert fits(page)
    released = {"forecast", "holdout", "step_errors", "progress", "parameters"}
    assert released < {path.stem for path in Path("run/plots").iterdir()}
    assert {Image.open(path).width for path in Path("run/plots").iterdir()} == {810, 1440}


def test_series_are_listed_worst_first_and_any_can_be_found(opened, panel):
    result, _ = panel
    page, scores = opened(result), result.series_scores.query("model == 'winner'")
    worst_first = scores.sort_values("mase", ascending=False)["unique_id"].tolist()
    assert listed(page) == worst_first[:100]
    expect(page.locator("#name")).to_have_text(worst_first[0])
    page.get_by_role("button", name="Show more").click()
    assert listed(page) == worst_first
    page.get_by_role("button", name="mase").click()
    assert listed(page) == worst_first[::-1][:100]
    page.locator("#rows tbody tr").nth(40).click()
    expect(page.locator("#name")).to_have_text(worst_first[-41])

    page.get_by_role("searchbox").fill("SHOP 10")
    assert listed(page)[0] == "shop 10" and len(listed(page)) == 7
    page.get_by_role("searchbox").fill("no such")
    expect(page.locator("#found")).to_have_text("No series matches.")
    page.set_viewport_size({"width": 360, "height": 700})
    for id in MARKUP:
        page.get_by_role("searchbox").fill(id)
        assert page.locator("#name").text_content() == id and fits(page)
    assert page.title() == "study" and not page.locator("img:not([src^='data:image/png'])").count()
    assert page.locator("script").count() == 2 and "<" not in page.locator("#data").text_content()
    expect(page.locator("#plot svg")).to_have_attribute("width", "336")


def test_the_keyboard_reads_the_values_of_the_tables(opened, panel):
    result, values = panel
    page = opened(result)
    page.get_by_role("searchbox").fill("shop 7")
    for key in ("Enter", "ArrowDown"):
        page.keyboard.press(key)
    id = listed(page)[1]
    expect(page.locator("#name")).to_have_text(id)
    for _ in range(9):
        if not page.locator("#chart:focus").count():
            page.keyboard.press("Tab")
    page.keyboard.press("End")
    last = result.forecast.query("unique_id == @id").iloc[-1]
    time, shown = tip(page)
    assert time == "Sat 2024-04-06" == f"Sat {last['ds']}"
    assert shown["forecast"] + shown["80% interval"] + shown["95% interval"] == pytest.approx(
        last[["forecast", "lo_80", "hi_80", "lo_95", "hi_95"]].tolist(), abs=0.051
    )
    for _ in range(9):
        page.keyboard.press("ArrowLeft")
    time, shown = tip(page)
    backtest = result.holdout.query("unique_id == @id and ds == '2024-03-28' and step == 5")
    assert time == "Thu 2024-03-28" and shown["actual"] == [values[id][-3]]
    assert shown["holdout forecast"] == pytest.approx(backtest["forecast"].tolist(), abs=0.051)
    page.keyboard.press("Home")
    assert tip(page) == ("Mon 2024-01-01", {"actual": [values[id][0]]})
    before = points(page)
    page.keyboard.press("+")
    assert points(page) == pytest.approx(before / 2, abs=1)


def test_the_mouse_hovers_zooms_and_adds_a_baseline(opened, panel):
    result, values = panel
    page = opened(result)
    box, recent = page.locator("#chart").bounding_box(), points(page)
    ends = []
    for share, action in ((0.3, page.mouse.down), (0.6, page.mouse.up)):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 100)
        time, shown = tip(page)
        ends.append(DAYS.get_loc(time[4:]))
        assert shown["actual"] == [values[listed(page)[0]][ends[-1]]]
        action()
    assert points(page) == ends[1] - ends[0] + 1 < recent
    page.get_by_role("button", name="All", exact=True).click()
    assert points(page) == 90 and not page.locator("[data-name='naive']").count()
    page.get_by_role("checkbox", name="naive", exact=True).check()
    assert points(page, "naive") == 14
    page.locator("#chart").dblclick()
    assert points(page) == recent


def test_a_print_has_every_series_and_the_whole_forecast(opened, tmp_path):
    if not (shutil.which("pdftotext") or os.environ.get("TSFORECAST_REQUIRE_BROWSER")):
        pytest.skip("pdftotext is not on the PATH")
    prefix = "Beverages / Sparkling water / Glass bottles, returnable / Crates of twelve / " * 2
    ids = [f"{prefix}SKU{number:03}" for number in range(104)]
    data = frame({id: wave(80, 7, k) for k, id in enumerate(ids)})
    result = run(
        data=data.assign(ds=np.tile(DAYS[:80], 104)),
        model="drift",
        horizon=24,
        holdout=24,
        report=True,
    )
    page = opened(result)
    is_whole = "cell => cell.scrollHeight <= cell.clientHeight + 1"
    assert page.locator("#name").evaluate(is_whole)
    assert page.locator("#rows td").first.evaluate(is_whole)
    page.pdf(path="report.pdf")
    text = shell("pdftotext", "-layout", "report.pdf", "-").stdout
    assert len(set(re.findall(r"SKU\d+", text))) == 104 and "Best trial" in text
    assert set(re.findall(r"(2024-\d\d-\d\d)(?: +[-\d.]+){5}", text)) == set(result.forecast["ds"])
    assert len(listed(page)) == 100 and not page.locator("details[open]").count()


def test_a_link_and_a_reload_lead_to_the_series(opened, panel):
    page = opened(panel[0])
    page.get_by_role("searchbox").fill(MARKUP[2])
    page.reload()
    assert page.locator("#name").text_content() == MARKUP[2]
    assert page.locator("#link").evaluate("link => link.href") == page.url
    page.get_by_role("link", name="Verdict").click()
    expect(page.get_by_role("heading", name="Verdict")).to_be_in_viewport()
    page.goto(page.url.partition("#")[0] + "#series=shop%20105")
    expect(page.locator("#name")).to_have_text("shop 105")
    expect(page.locator("#rows [aria-current='true']")).to_be_in_viewport()


def test_a_phone_shows_that_the_list_goes_on_and_nothing_covers_the_chart(opened, page, panel):
    page.set_viewport_size({"width": 390, "height": 800})
    page.emulate_media(color_scheme="dark")
    opened(panel[0])
    expect(page.locator("#below")).to_have_text(re.compile(r"↓ 10\d more"))
    page.locator("#plot").hover()
    tooltip, plot = (page.locator(part).bounding_box() for part in ("#tip", "#plot"))
    assert tip(page)[1] and tooltip["y"] + tooltip["height"] <= plot["y"] and fits(page)

    def brightness(selector, colour):
        style = page.locator(selector).first.evaluate(f"node => getComputedStyle(node).{colour}")
        return np.mean([int(part) for part in re.findall(r"\d+", style)[:3]])

    assert brightness("body", "backgroundColor") < 40
    assert brightness("[data-name='actual']", "stroke") > 200


@pytest.mark.parametrize(
    ("times", "keys", "labels"),
    [
        (pd.date_range("2008-04-01", periods=40, freq="QS"), {}, ["2018 Q2", "2018 Q3"]),
        (
            pd.date_range(end="2023-10-29 01:00", periods=80, freq="h", tz="Europe/Berlin"),
            {},
            ["Sun 2023-10-29 02:00 +02:00", "Sun 2023-10-29 02:00 +01:00"],
        ),
        (
            pd.date_range(end="2023-12-23", periods=60),
            {"holidays": "US"},
            ["Sun 2023-12-24", "Mon 2023-12-25, Christmas Day"],
        ),
    ],
    ids=["quarters", "clock change", "holiday"],
)
def test_times_are_named_as_a_reader_would(opened, times, keys, labels):
    data = {"frame": pd.Series(wave(len(times), 7), times), **keys}
    page = opened(run(data=data, model="seasonal_naive", horizon=2, report=True))
    assert page.locator("#numbers td:first-child").all_text_contents() == labels
    page.locator("#chart").press("End")
    assert tip(page)[0] == labels[1]
    if keys:
        expect(page.locator("#why")).to_contain_text("repeats every 7 days")


def test_without_scripts_the_forecast_is_still_drawn(page, panel):
    plain = page.context.browser.new_page(java_script_enabled=False)
    plain.goto((panel[0].folder / "report.html").as_uri())
    expect(plain.locator("#static img")).to_be_visible()
    expect(plain.locator("#static img")).to_have_js_property("naturalWidth", 1440)
    expect(plain.locator("#viewer")).to_be_hidden()


def test_a_very_long_series_is_thinned_but_keeps_its_spike(opened):
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[123_457] = 77
    result = run(data=values, model="drift", holdout=0, intervals=[], report=True)
    assert Path("run/report.html").stat().st_size < 400_000
    page = opened(result)
    page.get_by_role("button", name="All", exact=True).click()
    path = page.locator("#plot [data-name='actual']").get_attribute("d")
    drawn = np.array(re.findall(r"([\d.]+),([\d.]+)", path), dtype=float)
    place = (drawn[drawn[:, 1].argmin(), 0] - drawn[0, 0]) / np.ptp(drawn[:, 0])
    assert len(drawn) < 21_000 and place == pytest.approx(0.1235, abs=0.001)
    expect(page.locator("#help")).to_contain_text("only the lowest and highest value")


def test_the_page_of_a_thousand_series_stays_small():
    values = np.random.default_rng(0).normal(size=30_000)
    run(
        data=pd.DataFrame({"unique_id": np.repeat(range(1000), 30), "y": values}),
        model="drift",
        report=True,
    )
    assert Path("run/report.html").stat().st_size < 1_000_000


def test_a_run_without_a_report_does_not_import_matplotlib():
    code = (
        "import sys, tsforecast as t; t.Study(data=[1, 3, 2, 5] * 9, model='drift', "
        "tracking=False).run('run', workers=0, report=False); "
        "print('matplotlib' in sys.modules)"
    )
    assert shell(sys.executable, "-c", code).stdout == "False\n"
