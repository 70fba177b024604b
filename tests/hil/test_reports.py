import json
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_hil import replay
from pumpwatch_hil.demo import DEMO_PERSON
from pumpwatch_hil.reports import write_report
from pumpwatch_hil.rig import Mismatch
from pumpwatch_host.detection import detect
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.traces import write_trace

HOSTILE_NAME = "</script><img src=x onerror=\"document.title='run'\">&amp; $data <!--"
COUNT_PIXELS = """
const chart = document.getElementById("chart");
const pixels = chart.getContext("2d").getImageData(0, 0, chart.width, chart.height).data;
let count = 0;
for (let at = 0; at < pixels.length; at += 4)
  count += pixels[at + 3] > 0 && arguments[0].every((level, n) => Math.abs(pixels[at + n] - level) < 12);
return count;
"""
INFUSION_RED = [0xC6, 0x28, 0x28]


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("chromium and chromedriver are not on PATH")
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
def show(browser):
    def open_page(path):
        browser.get(path.as_uri())
        return browser

    yield open_page
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


@pytest.fixture(scope="module")
def week():
    return simulate_person(DEMO_PERSON, 0)


def embedded(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"))[1])


def test_the_page_lists_the_alarms_shades_the_faults_and_zooms(show, week, tmp_path):
    write_report(tmp_path / "week.html", [week])
    page = show(tmp_path / "week.html")
    alarms = detect(week).alarms
    lines = [line.text.split() for line in page.find_elements("css selector", "#alarms tr")]
    assert [(cells[0], cells[2]) for cells in lines] == [(alarm.time, alarm.fault) for alarm in alarms] != []
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0

    def shown():
        first, last = (np.datetime64(end) for end in page.find_element("id", "range").text.split(" to "))
        return first, (last - first).astype(int)

    assert shown() == (week.time[0], 7 * 1440 - 5)
    shaded = page.execute_script(COUNT_PIXELS, INFUSION_RED)
    assert shaded > 10_000
    page.find_element("id", "zoom-in").click()
    assert shown()[1] == pytest.approx(3.5 * 1440, abs=10)
    assert page.execute_script(COUNT_PIXELS, INFUSION_RED) > 1.5 * shaded
    page.find_elements("css selector", "#alarms button")[2].click()
    assert shown() == (week.time[alarms[2].row - 144], 18 * 60)


def test_a_records_name_stays_text(show, week, tmp_path):
    write_report(tmp_path / "page.html", [week, replace(week.rows(0, 1), name=HOSTILE_NAME)])
    page = show(tmp_path / "page.html")
    option = page.find_elements("css selector", "option")[1]
    option.click()
    assert option.text == HOSTILE_NAME
    assert HOSTILE_NAME in page.find_element("css selector", ".note").text
    assert (page.title, page.find_elements("css selector", "img")) == ("pumpwatch report", [])
    assert page.find_element("id", "alarm-count").text == "Alarms: 0"


def test_ninety_days_of_every_detector_draw(show, tmp_path):
    write_report(tmp_path / "long.html", [simulate_person(Cohort(days=90), 0)], detectors="all")
    assert show(tmp_path / "long.html").find_element("id", "range").text.endswith("2025-04-05 23:55")
    assert len(embedded(tmp_path / "long.html")[0]["scores"]) >= 14


def test_a_replay_shows_agreement_step_times_and_ram(show, week, tmp_path):
    replayed = replay(week, start=1000, samples=300)
    write_report(tmp_path / "good.html", [week], replays=[replayed])
    text = show(tmp_path / "good.html").find_element("css selector", "table").text
    for cell in ("every word equals", f"{replayed.step_us_max} µs", f"{replayed.ram_bytes / 1024:.1f} KiB"):
        assert cell in text
    (timeline,) = embedded(tmp_path / "good.html")
    assert len(timeline["glucose"]) == len(timeline["stepUs"]) == 300
    assert (
        [alarm["row"] + 1000 for alarm in timeline["alarms"]]
        == [alarm.row for alarm in replayed.alarms]
        != []
    )

    wrong = replace(
        replayed, mismatched=np.arange(300) > 297, first_mismatch=Mismatch(1298, "fused.score", 1, 2)
    )
    write_report(tmp_path / "bad.html", [week], replays=[wrong])
    assert "2 samples differ, first at row 1298" in show(tmp_path / "bad.html").page_source


@pytest.mark.parametrize(
    ("command", "heading"), [("detect", "Timeline"), ("evaluate", "Figures"), ("replay", "Replay")]
)
def test_each_command_writes_a_page_but_not_over_its_input(cli, week, tmp_path, command, heading):
    write_trace(week, tmp_path / "week.csv")
    assert cli(command, tmp_path / "week.csv", "--report", tmp_path / "page.html")[0] == 0
    assert f"<h2>{heading}" in (tmp_path / "page.html").read_text("utf-8")
    assert len(embedded(tmp_path / "page.html")[0]["faults"]) == 6
    code, _, error = cli(command, tmp_path / "week.csv", "--report", tmp_path / "week.csv")
    assert code == 2 and "also an input" in error


def test_every_export_reaches_a_report_without_its_file_name(cli, shared_data, tmp_path):
    folders = sorted((shared_data / "exports").iterdir())
    for folder in folders:
        files = [file for file in folder.iterdir() if file.name != "LICENSE"]
        named = tmp_path / f"SURNAME-{folder.name}"
        shutil.copytree(folder, named) if len(files) > 1 else shutil.copy(files[0], named)
        assert cli("detect", named, "--report", tmp_path / "page.html")[0] == 0
        assert "SURNAME" not in (tmp_path / "page.html").read_text("utf-8")
        assert sum(value is not None for value in embedded(tmp_path / "page.html")[0]["glucose"]) > 500
    assert len(folders) >= 5
