"""The page's text and data. The charts are tested in a browser, in test_browser.py."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pumpwatch import codes
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil import Mismatch
from pumpwatch_hil.reports import write_report
from pumpwatch_host.detection import ADVICE
from pumpwatch_host.engine import Engine
from pumpwatch_host.evaluation.evaluate import data_label
from pumpwatch_host.models import add_model, features
from pumpwatch_host.reports.days import calendar, typical_day
from pumpwatch_host.reports.page import write_page
from pumpwatch_host.reports.reasons import REASONS
from pumpwatch_host.reports.record import run_record
from pumpwatch_host.reports.summary import summarise
from pumpwatch_host.traces import Fault, write_trace
from support.records import alarm, chart_data, flat_trace, lasting_high, page_text, passed_replay, record_of

TESTS = Path(__file__).parents[2]
HOUR = np.timedelta64(3600, "s")


@pytest.fixture
def page(tmp_path):
    return tmp_path / "page.html"


@pytest.fixture
def high_csv(tmp_path):
    write_trace(replace(lasting_high(), faults=(Fault("infusion", 0, 84),)), tmp_path / "high.csv")
    return tmp_path / "high.csv"


def test_time_in_range_keeps_to_the_consensus_limits_and_skips_error_codes():
    readings = np.array([53, 54, 69, 70, 180, 180.4, 181, 250, 251, 400, np.nan, 5, 9999])
    summary = summarise([record_of(replace(flat_trace(13), glucose_mgdl=readings))], [])
    assert (summary.readings, summary.range_shares) == (10, [0.1, 0.2, 0.3, 0.2, 0.2])


def test_a_gap_between_rows_is_time_that_was_not_judged():
    trace = flat_trace(48)
    trace.time[24:] += 6 * HOUR
    statuses = np.where(np.arange(48) < 12, codes.SENSOR_ONLY, codes.JUDGING)
    summary = summarise([record_of(trace, statuses=statuses)], [])
    assert summary.minutes == 600 and summary.coverage[0].judged == 0.3
    assert [share for _, share in summary.coverage[0].reasons] == [0.6, 0.1]
    assert summary.coverage[0].reasons[0][0] == "The record has a gap"
    judged = {kind.fault: kind.judged for kind in summary.kinds}
    assert (judged["infusion"], judged["spike"]) == (0.3, 0.4)


def test_a_stray_time_or_a_clock_set_back_adds_no_gap():
    stray, set_back = flat_trace(48), flat_trace(48)
    stray.time[20] += 5000 * HOUR
    set_back.time[20:] -= HOUR
    for trace in (stray, set_back):
        summary = summarise([record_of(trace)], [])
        assert summary.minutes == pytest.approx(240, abs=10) and summary.coverage[0].judged == 1


def test_days_follow_the_wall_clock_through_summer_time():
    trace = flat_trace(3 * 288 - 12)
    trace.time[312:] += HOUR
    trace.glucose_mgdl[:72] = 200
    offsets_min = np.where(np.arange(len(trace)) < 312, 60, 120)
    (days,) = calendar(record_of(replace(trace, utc_offset_min=offsets_min), [alarm(564, "meal")])).values()
    assert [(day.title, day.to_min - day.from_min, day.in_range, day.alarm_count) for day in days] == [
        ("Mon 6 Jan", 1440, 0.75, 0),
        ("Tue 7 Jan", 1380, 1, 0),
        ("Wed 8 Jan", 1440, 1, 1),
    ]


def test_a_typical_day_needs_five_days():
    trace = flat_trace(5 * 288)
    trace.glucose_mgdl[:] = np.repeat([100, 110, 120, 130, 300], 288)
    assert typical_day(record_of(trace))[24] == [100, 110, 120, 130, 300]
    assert typical_day(record_of(trace.rows(0, 3 * 288))) is None


def test_the_page_opens_with_what_happened_and_marks_each_outcome(page):
    trace = replace(flat_trace(576), faults=(Fault("infusion", 100, 172, size=1), Fault("spike", 300, 301)))
    alarms = [alarm(20, "meal"), alarm(130, "infusion"), alarm(154, "infusion", reminder=True)]
    write_page(page, [record_of(trace, alarms)], load_bundle())
    text = page_text(page)
    expected = [
        "Alarms 2 in 2 days ✓ 1 caught ✗ 1 missed 1 false",
        "1 reminder rang",
        "Time in range 100% at 70\N{EN DASH}180 mg/dL",
        "Insulin: 29 U a day",
        "could be judged 100%",
        "Infusion fault Mon 6 Jan 2025, 10:50 ✓ Caught High priority Check the infusion set.",
        "Sensor spike Tue 7 Jan 2025, 01:00 ✗ Missed",
        "Possible unannounced meal Mon 6 Jan 2025, 01:40 False alarm",
        "Scores, for engineers",
        "Day by day Each",
    ]
    places = [text.index(each) for each in expected]
    assert places == sorted(places) and "absence of an alarm" not in text


def test_silence_is_explained_where_little_was_judged(page):
    write_report(page, [lasting_high()], detectors="lisa")
    text = page_text(page)
    assert "The absence of an alarm does not mean that all was well. pumpwatch could fully judge 0%" in text
    assert "Infusion fault not judged" in text and "lost readings did not run" in text
    assert "Not looked for: compression low, " in text


def test_a_format_1_bundle_does_not_seem_to_have_the_guard_or_the_stuck_rule(page):
    write_report(page, [flat_trace(288)], load_bundle(TESTS / "stored/format-1/bundle.pwb"))
    assert "did not run. Not looked for: stuck sensor." in page_text(page)


def test_the_guides_example_shows_a_known_fault_in_mmol(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^pumpwatch (.*)", (TESTS.parent / "docs/report.md").read_text("utf-8"), re.M):
        assert cli(*command.split())[0] == 0
    text = page_text(tmp_path / "week.html")
    assert "(7 days)" in text and "The known fault began" in text and "mg/dL" not in text


def test_the_guards_card_gives_the_bundles_limits(page):
    bundle = load_bundle()
    bundle = bundle.with_section("fused", bundle.sections["fused"].with_settings(guard_high_min=90))
    write_report(page, [lasting_high()], bundle)
    text = page_text(page)
    assert "Mon 6 Jan 2025, 01:30 High priority Raised by the guard" in text
    assert "300 mg/dL or more for 1 h 30 min and not falling" in text and "Infusion set 1 episode" in text


@pytest.mark.parametrize(
    ("read_in", "asked", "shown"),
    [("mmol/L", None, "mmol/L"), ("mmol/L", "mg/dL", "mg/dL"), ("mg/dL", None, "mg/dL")],
)
def test_the_unit_is_the_inputs_unless_another_is_asked_for(page, read_in, asked, shown):
    write_report(page, [replace(lasting_high(), glucose_unit=read_in)], show_unit=asked)
    assert {unit for unit in ("mg/dL", "mmol/L") if unit in page_text(page)} == {shown}


@pytest.mark.parametrize(
    ("command", "heading"), [("detect", "What happened"), ("evaluate", "Evaluation"), ("replay", "✓ Passed")]
)
def test_each_command_writes_a_page_but_not_over_its_input(cli, high_csv, page, command, heading):
    assert cli(command, high_csv, "--report", page, "--show-unit", "mmol/l")[0] == 0
    text = page_text(page)
    assert heading in text and "✓ 1 caught" in text and "mg/dL" not in text
    code, _, error = cli(command, high_csv, "--report", high_csv)
    assert code == 2 and "also an input" in error


def test_a_report_costs_no_second_run_and_changes_no_result(cli, high_csv, page, monkeypatch):
    alone = cli("detect", high_csv, "--json")[1]
    runs, feed = [], Engine.feed_in_chunks
    monkeypatch.setattr(
        Engine, "feed_in_chunks", lambda self, rows: runs.append(len(rows)) or feed(self, rows)
    )
    assert cli("detect", high_csv, "--json", "--report", page)[1] == alone
    assert runs == [84]
    write_report(page, [lasting_high()])
    assert runs == [84, 84]


def test_a_replay_shows_the_boards_alarms_on_the_replayed_rows(page):
    trace = flat_trace(400)
    board = replace(
        passed_replay(trace.rows(0, 100), "pico-emulator"), start=288, alarms=(alarm(300, "jump"),)
    )
    write_report(page, [trace], replays=[board])
    text, data = page_text(page), chart_data(page)
    for part in ("✓ Passed", "1,500 µs", "2.0 KiB", "are emulated", "jumping signal Tue 7 Jan 2025, 01:00"):
        assert part in text
    assert len(data["glucose"]) == 100 and data["steps"][0] == 1440 and "Mon 6 Jan" not in text

    write_report(page, [trace], replays=[replace(board, target="c")])
    assert "on a computer" in page_text(page) and "allocated" not in page_text(page)
    write_report(page, [trace], replays=[replace(board, heap_locked=False)])
    assert "✗ Failed The heap was not locked" in page_text(page)


def test_of_many_records_the_one_that_failed_is_shown_in_full(page):
    traces = [replace(flat_trace(12), name=f"person-{number}") for number in range(1, 19)]
    replays = [passed_replay(trace) for trace in traces]
    replays[-1] = replace(
        replays[-1], mismatched=np.arange(12) > 9, first_mismatch=Mismatch(10, "fused.score", 1, 2)
    )
    write_report(page, traces, replays=replays)
    text = page_text(page)
    assert "✗ Failed person-18: The target, unix, differs from the host in 2 of 12 samples." in text
    assert "Mon 6 Jan 2025, 00:50, at row 10: fused.score" in text
    assert "cover all 18 records. Episodes and charts follow for 16" in text
    assert chart_data(page, 18)["mismatched"] == [[45, 55]]


@pytest.mark.parametrize(
    ("traces", "options", "problem"),
    [
        ([], {}, "one or more traces"),
        ([flat_trace(0)], {}, "one or more rows"),
        ([flat_trace(3)], {"show_unit": "g/L"}, "Give mg/dL or mmol/L"),
        ([flat_trace(3)], {"replays": [passed_replay(flat_trace(9))]}, "longer than its trace"),
    ],
)
def test_bad_arguments_write_nothing(page, traces, options, problem):
    with pytest.raises(PumpwatchError, match=problem):
        write_report(page, traces, **options)
    assert not page.exists()


def test_faults_without_a_size_are_not_called_injected():
    assert data_label([replace(flat_trace(9), faults=(Fault("meal", 1, 5),))]) == "real with marked faults"


def test_every_export_reaches_a_report_without_its_file_name(cli, shared_data, tmp_path, page):
    folders = sorted((shared_data / "exports").iterdir())
    for folder in folders:
        files = [file for file in folder.iterdir() if file.name != "LICENSE"]
        named = tmp_path / f"SURNAME-{folder.name}"
        shutil.copytree(folder, named) if len(files) > 1 else shutil.copy(files[0], named)
        assert cli("detect", named, "--report", page)[0] == 0
        assert "SURNAME" not in page.read_text("utf-8")
        assert np.count_nonzero(chart_data(page)["glucose"]) > 500
        assert folder.name != "tidepool" or "mg/dL" not in page_text(page)
    assert len(folders) >= 5


def test_the_pumps_own_alarms_stand_beside_what_pumpwatch_said(page):
    rows = np.arange(4 * 288)
    trace = replace(
        flat_trace(len(rows)),
        occlusion_alarm=np.isin(rows, (120, 123, 400, 700)),
        reservoir_empty=rows == 1000,
        set_change=rows == 690,
    )
    statuses = np.where(rows > 900, codes.NO_READING, codes.JUDGING)
    alarms = [alarm(96, "infusion"), alarm(395, "meal"), alarm(409, "infusion"), alarm(680, "infusion")]
    write_page(page, [record_of(trace, alarms, statuses=statuses)], load_bundle())
    text = page_text(page)
    for said in (
        r"2025, 10:00 Occlusion, 2 times \d+ mg/dL Infusion alarm at 08:00, 2 h before the pump: check",
        r"09:20 Occlusion \d+ mg/dL Infusion alarm at 10:05, 45 min after the pump",
        r"10:20 Occlusion \d+ mg/dL No infusion alarm for this set within 6 h. Thu",
        r"11:20 Empty reservoir \d+ mg/dL No infusion alarm .* could judge 0% of the time",
    ):
        assert re.search(said, text)


def test_every_reason_has_its_own_words_and_advice(page):
    alarms = [alarm(50 + 100 * n, "infusion", reason=reason) for n, reason in enumerate(ADVICE)]
    write_page(page, [record_of(flat_trace(900), alarms)], load_bundle())
    for reason, advice in ADVICE.items():
        assert f"{advice.capitalize()}. It rang because {REASONS[reason]}." in page_text(page)


def test_the_guard_beside_a_detector_that_looks_for_meals(page):
    trace, bundle = flat_trace(288), load_bundle()
    trace.glucose_mgdl[:] += np.arange(288) % 5
    trace.basal_u[200:] = 0
    write_page(page, [run_record(bundle, ["meal_eif"], trace, guard=True)], bundle)
    text = page_text(page)
    assert "Resume the pump or refill it" in text and "It rang because the pump logged no insulin" in text
    assert "by a fixed rule: no insulin logged for 3 h." in text
    assert "Infusion fault 1" in text and "Not looked for: compression low" in text


def test_a_users_model(page):
    from sklearn.tree import DecisionTreeClassifier

    trace = flat_trace(2 * 288)
    trace.glucose_mgdl[:] += np.arange(len(trace)) % 5 + (np.arange(len(trace)) - 500).clip(0, 60) * 2
    levels = features(trace)[["glucose_mgdl"]].fillna(0)
    tree = DecisionTreeClassifier(random_state=0).fit(levels, levels["glucose_mgdl"] > 200)
    bundle = add_model(load_bundle(), "my_model", tree, fault="infusion", threshold=0.9)
    write_report(page, [trace], bundle, "my_model")
    text, (lane,) = page_text(page), chart_data(page)["lanes"]
    assert "Detector: my_model." in text and "because the detector's score passed its threshold" in text
    assert (lane["title"], lane["thresholdText"]) == ("my_model: probability", "0.9")
