"""The charts and controls, in Chromium."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_codegen.model import assemble
from pumpwatch_hil.reports import write_report
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.reports.page import write_page
from pumpwatch_host.traces import Fault
from support.records import alarm, flat_trace, passed_replay, plain, record_of

HOSTILE_NAME = "</script><img src=x onerror=\"document.title='run'\">&amp; {{ unit }} <!--"
TIMELINE = '[data-chart="timeline"]'
# Lists each word or number that the layout has split over two lines.
BROKEN_WORDS = """
const broken = [], walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
while (walker.nextNode()) for (const word of walker.currentNode.data.matchAll(/[\\w.,%]+/g)) {
  const range = new Range();
  range.setStart(walker.currentNode, word.index);
  range.setEnd(walker.currentNode, word.index + word[0].length);
  if (new Set([...range.getClientRects()].map(({ top }) => Math.round(top))).size > 1) broken.push(word[0]);
}
return broken;
"""


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("there is no Chromium or no driver. On Debian: apt-get install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "window-size=1200,1400"):
        options.add_argument(f"--{flag}")
    for service in ("background-networking", "component-update", "sync"):
        options.add_argument(f"--disable-{service}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture
def show(browser, tmp_path):
    def open_page(width=1200):
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get((tmp_path / "page.html").as_uri())
        return browser

    yield open_page
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


def find(page, selector):
    """The first match, once there is one: charts are drawn as they come into view."""
    from selenium.webdriver.support.wait import WebDriverWait

    return WebDriverWait(page, 20, 0.05).until(lambda _: page.find_elements("css selector", selector))[0]


def texts(page, selector):
    return page.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def box(page, selector):
    return page.execute_script("return document.querySelector(arguments[0]).getBBox()", selector)


def month():
    """26 days, with a caught stop on the third from 00:00 to 06:00, and a false alarm on the fifth."""
    trace = replace(flat_trace(26 * 288), faults=(Fault("infusion", 576, 648),))
    trace.glucose_mgdl[576:648] = np.linspace(120, 360, 72)
    trace.bolus_u[600], trace.carbs_g[606], trace.set_change[650] = 4.5, 35, True
    return record_of(trace, [alarm(624, "infusion"), alarm(1200, "meal")])


def test_a_card_draws_the_hours_around_its_alarm_to_scale(show, tmp_path):
    write_page(tmp_path / "page.html", [month()], load_bundle(), show_unit="mmol/L")
    page = show()
    find(page, ".card svg")
    labels = set(texts(page, ".card.infusion svg text"))
    assert {"▲", "Infusion fault", "✓ Known infusion fault", "Set change", "4.5", "35", "Wed 8 Jan"} <= labels
    assert {"mmol/L", "3.9", "10.0"} <= labels
    band, fault, line, rang = (
        box(page, f".card svg .{name}") for name in ("target", "known", "glucose", "alarm-line")
    )
    assert rang["x"] == pytest.approx(fault["x"] + fault["width"] * 4 / 6, abs=0.5)
    assert line["height"] / band["height"] == pytest.approx((360 - 120) / (180 - 70), abs=0.03)
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert {"▲", "○"} <= set(texts(page, f"{TIMELINE} text"))


def test_the_timeline_works_by_keyboard_alone(show, tmp_path):
    from selenium.webdriver import Keys

    write_page(tmp_path / "page.html", [month()], load_bundle())
    page = show()

    def press(*keys):
        page.switch_to.active_element.send_keys(*keys)
        return find(page, ".range").text

    assert find(page, ".range").text == "Mon 6 Jan 2025, 00:00 to Fri 31 Jan 2025, 23:55"
    page.find_elements("css selector", ".day")[2].send_keys(Keys.ENTER)
    assert press("") == "Wed 8 Jan 2025, 00:00 to Thu 9 Jan 2025, 00:00"
    assert press("+") == "Wed 8 Jan 2025, 06:00 to Wed 8 Jan 2025, 18:00"
    assert press(Keys.LEFT, Keys.LEFT, Keys.LEFT) == "Tue 7 Jan 2025, 21:00 to Wed 8 Jan 2025, 09:00"
    press(Keys.SHIFT, *[Keys.LEFT] * 13)
    assert find(page, ".readout").text == "Wed 8 Jan 2025, 02:00 · 201 mg/dL · basal 1.2 U/h · bolus 4.5 U"
    find(page, '[data-days="1"]').send_keys(Keys.ENTER)
    find(page, '[data-move="1"]').send_keys(Keys.ENTER)
    assert find(page, ".range").text == "Thu 9 Jan 2025, 00:00 to Fri 10 Jan 2025, 00:00"
    find(page, ".card .link").send_keys(Keys.ENTER)
    assert find(page, ".range").text == "Tue 7 Jan 2025, 22:00 to Wed 8 Jan 2025, 08:00"


def test_the_timeline_goes_to_a_date_and_follows_a_drag(show, tmp_path):
    from selenium.webdriver import ActionChains

    write_page(tmp_path / "page.html", [month()], load_bundle())
    page = show()
    chart, date = find(page, TIMELINE), find(page, "input")
    page.execute_script("arguments[0].value = '2025-01-20'; arguments[0].onchange()", date)
    assert find(page, ".range").text == "Mon 20 Jan 2025, 00:00 to Tue 21 Jan 2025, 00:00"
    quarter_px = round(box(page, f"{TIMELINE} .target")["width"] / 4)
    ActionChains(page, duration=0).drag_and_drop_by_offset(chart, -quarter_px, 0).perform()
    assert re.match(r"Mon 20 Jan 2025, (05:59|06:0[01])", find(page, ".range").text)


def test_a_phone_breaks_no_word_and_still_gets_dates(show, tmp_path):
    trace = month().trace
    write_report(tmp_path / "page.html", [trace], figures=evaluate([trace]), replays=[passed_replay(trace)])
    page = show(340)
    assert page.execute_script("return document.documentElement.scrollWidth - innerWidth") <= 0
    assert page.execute_script(BROKEN_WORDS) == []
    assert len([each for each in texts(page, f"{TIMELINE} text") if re.fullmatch(r"\d+ Jan", each)]) >= 3


@pytest.mark.parametrize("width", [340, 1000])
def test_the_pumps_alarms_fit_the_screen_beside_long_advice(show, tmp_path, width):
    trace = replace(flat_trace(288), reservoir_empty=np.arange(288) == 100)
    record = record_of(trace, [alarm(136, "infusion", reason="no_delivery")])
    write_page(tmp_path / "page.html", [record], load_bundle())
    page = show(width)
    assert "resume the pump" in texts(page, ".prose td")[-1]
    assert page.execute_script("return document.documentElement.scrollWidth - innerWidth") <= 0


def test_a_year_draws_only_what_is_in_view_and_prints_every_episode(show, tmp_path):
    trace = flat_trace(365 * 288)
    trace.glucose_mgdl[50_000] = 390
    write_page(
        tmp_path / "page.html",
        [record_of(trace, [alarm(288 * day, "meal") for day in range(365)])],
        load_bundle(),
    )
    page = show()
    find(page, ".card svg")
    assert len(texts(page, ".chart svg")) < 15
    assert box(page, f"{TIMELINE} .outer")["height"] > 2 * box(page, f"{TIMELINE} .target")["height"]

    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    page.execute_script("dispatchEvent(new Event('beforeprint'))")
    printed = page.execute_script("return document.body.innerText")
    undrawn = texts(page, ":is(section > .card, .month[open], .typical) .chart:empty")
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert printed.count("Possible unannounced meal") == 365 and undrawn == []
    assert "Show in the timeline" not in printed


def test_scores_are_folded_away_and_equal_the_models(show, tmp_path):
    trace = flat_trace(600)
    trace.glucose_mgdl[:] += 40 * np.sin(np.arange(600) / 9)
    write_report(tmp_path / "page.html", [trace])
    page = show()
    assert texts(page, ".scores svg") == []
    find(page, ".scores summary").click()
    find(page, ".scores .score")
    page.execute_script("timelineOf(document.querySelector('.scores')).point(500)")
    model = assemble()
    outputs, start = Engine(model).feed(to_samples(trace))[500], model.regions["fused", "out"].start
    thresholds = detector_module("fused").thresholds(load_bundle().sections["fused"])
    readout = find(page, ".readout").text.split(" · ")
    for word in thresholds:
        assert f"{model.output_names[start + word].replace('.', ': ')} {outputs[start + word]}" in readout
    assert len(texts(page, ".scores .threshold")) == len(thresholds) > 1


def test_odd_records_draw_and_their_names_stay_text(show, tmp_path):
    blank, gapped = flat_trace(30, np.nan), flat_trace(60)
    gapped.time[30:] += np.timedelta64(400, "D")
    gapped.bolus_u[3], gapped.basal_u[4] = np.inf, np.nan
    traces = [replace(flat_trace(1), name=HOSTILE_NAME), blank, gapped]
    records = [record_of(trace, [alarm(0, "infusion")]) for trace in traces]
    write_page(tmp_path / "page.html", records, load_bundle(), note=HOSTILE_NAME)
    page = show()
    for number, link in enumerate(page.find_elements("css selector", "#records table a"), 1):
        link.click()
        find(page, f"#record-{number} {TIMELINE} svg")
    page.execute_script("dispatchEvent(new Event('beforeprint'))")
    assert not re.search(
        "NaN|Infinity|undefined", page.execute_script("return document.querySelector('main').innerHTML")
    )
    assert plain(find(page, "#record-1 h3").text) == HOSTILE_NAME
    assert (page.title, page.find_elements("css selector", "img")) == ("pumpwatch report", [])
