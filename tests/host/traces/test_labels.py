import argparse
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from host.traces.samples import at, lines, series
from pumpwatch_cli import trace_options
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import Fault, ReadOptions, Trace, label_traces, read_trace, write_trace

HEADINGS = "record,fault,start,end\n"
MORNING = (Fault("infusion", 96, 120),)


def record(name="p1", days=2, **fields):
    """It begins at midnight on 3 February 2025."""
    rows = days * 288
    time = np.datetime64("2025-02-03", "s") + 300 * np.arange(rows)
    return Trace(name, time, np.full(rows, 100.0), *np.zeros((3, rows)), np.zeros(rows, bool), **fields)


@pytest.fixture
def faults(save):
    def run(text, *traces, **options):
        path = save(text, "labels.csv")
        found = [trace.faults for trace in label_traces(traces or [record()], path, ReadOptions(**options))]
        return found if len(found) > 1 else found[0]

    return run


@pytest.mark.parametrize(
    "text",
    [
        HEADINGS + "p1,infusion,2025-02-03T08:00:00,2025-02-03T10:00:00",
        HEADINGS + "P1.CSV, Infusion ,03/02/2025 08:00,03/02/2025 10:00\r\n,,,\r\n",
        HEADINGS + "C:\\study\\p1.csv,infusion,2/3/25 7:58 AM,2/3/25 9:56 AM\n",
        "\ufeffSet failures\n\nEnd;Start;Fault;Record\n03.02.2025 10:00;03.02.2025 08:00;infusion;p1\n",
        "Patient ID,Fault,Start date,Start time,End date,End time\n"
        "p1,infusion,2025-02-03,8:00,2025-02-03,10:00\n",
        (HEADINGS + ",infusion,2025-02-03 08:00,2025-02-03 10:00\n").replace(",", "\t").encode("utf-16"),
    ],
)
def test_a_label_however_it_was_saved(faults, text):
    assert faults(text) == MORNING


def test_a_workbook_with_numbers_for_names(workbook, caplog):
    rows = [HEADINGS.strip().split(","), [7, "infusion", datetime(2025, 2, 3, 8), datetime(2025, 2, 3, 10)]]
    assert label_traces([record("007")], workbook({"Notes": [["x"]], "Labels": rows}))[0].faults == MORNING
    assert "'Notes' holds no labels" in caplog.text


@pytest.mark.parametrize("blank", ["", "n/a", "unknown"])
def test_a_blank_start_is_six_hours_before_the_end(faults, blank):
    assert faults(f"{HEADINGS}p1,infusion,{blank},2025-02-03 10:00") == (Fault("infusion", 48, 120),)


def test_labels_work_as_a_fault_column_does(faults, tmp_path, caplog):
    rows = [
        "infusion,2025-02-03 08:00,2025-02-03 09:30",
        "infusion,2025-02-03 09:00,2025-02-03 10:00",
        "spike,2025-02-03 09:00,2025-02-03 09:00",
    ]
    found = faults(HEADINGS + "".join(f"p1,{row}\n" for row in rows), record(faults=(Fault("meal", 1, 5),)))
    assert found == (Fault("meal", 1, 5), *MORNING, Fault("spike", 108, 109))
    assert "count as one" in caplog.text
    write_trace(record(faults=found), tmp_path / "p1.csv")
    assert read_trace(tmp_path / "p1.csv").faults == found


def test_times_are_the_records_own_unless_they_have_an_offset(faults):
    in_rome = record(utc_offset_min=np.full(576, 60))
    local = HEADINGS + "p1,infusion,2025-02-03 08:00,2025-02-03 10:00"
    utc = HEADINGS + "p1,infusion,2025-02-03T07:00Z,2025-02-03T04:00-05:00"
    assert faults(local, in_rome) == faults(local, in_rome, timezone="Europe/Rome") == MORNING
    assert faults(utc, in_rome) == MORNING
    with pytest.raises(PumpwatchError, match="--timezone"):
        faults(utc)


def test_dates_that_fit_the_record_in_both_orders_are_refused(faults):
    text = HEADINGS + "p1,infusion,03/02/2025 08:00,03/02/2025 10:00"
    with pytest.raises(PumpwatchError, match="--date-order"):
        faults(text, record(days=40))
    assert faults(text, record(days=40), date_order="dmy") == MORNING


def test_a_persons_label_goes_to_the_record_of_that_time(faults):
    early = record("a", person="p1")
    late = replace(early, name="b", time=early.time + 86400 * 30)
    text = HEADINGS + "p1,infusion,2025-02-03 08:00,2025-02-03 10:00"
    assert faults(text, late, early) == [(), MORNING]
    with pytest.raises(PumpwatchError, match="fits several records"):
        faults(text, early, replace(early, name="copy"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("p1,leak,,2025-02-03 10:00", "line 2: .*not one of infusion.*a leak or an occlusion, is `infusion`"),
        ("p1,infusion,2025-02-03 08:00,10:00", "line 2: '10:00' is no time with a date"),
        ("p1,infusion,2025-02-03 10:00,", "line 2: it has no end"),
        ("p1,infusion,morning,2025-02-03 10:00", "line 2: .*no time"),
        ("p1,infusion,day 3,2025-02-03 10:00", "line 2: .*cannot be read"),
        ("p1,infusion,2025-02-03 11:00,2025-02-03 10:00", "line 2: it ends before"),
        ("p1,infusion,,2/23/2025 10:00", "line 2: .*outside its record.*2025-02-04T23:55"),
        ("p2,infusion,,2025-02-03 10:00", "names 'p2', and the records are 'p1'"),
        ("", "no labels"),
    ],
)
def test_a_label_that_cannot_be_used_is_refused(faults, row, message):
    with pytest.raises(PumpwatchError, match=message):
        faults(HEADINGS + row)


def test_whatever_is_not_used_is_named(faults, caplog):
    text = "record,fault,start,end,notes\np1,meal,,2025-02-03 01:00,x\np9,meal,,2025-02-03,x\n"
    assert faults(text) == (Fault("meal", 0, 12),)
    for words in (
        "'notes' was not read",
        "line 2 reaches past",
        "line 3. They name 'p9'",
        "without a time of day",
    ):
        assert words in caplog.text


def test_occlusion_alarms_as_labels():
    rows = np.arange(576)
    alarmed = record(occlusion_alarm=np.isin(rows, (100, 104, 300)), reservoir_empty=rows == 500)
    alarmed = replace(alarmed, set_change=np.isin(rows, (110, 280)))
    assert label_traces([alarmed], "occlusion-alarms")[0].faults == (
        Fault("infusion", 28, 110, "occlusion"),
        Fault("infusion", 280, 301, "occlusion"),
    )
    with pytest.raises(PumpwatchError, match="none of these records holds an occlusion alarm"):
        label_traces([replace(alarmed, occlusion_alarm=None)], "occlusion-alarms")


def test_the_shared_option(save, tmp_path):
    parser = argparse.ArgumentParser()
    trace_options.add_records(parser, "to learn from")
    trace_options.add_labels(parser)
    write_trace(record(occlusion_alarm=np.arange(576) == 300), tmp_path / "p1.csv")
    path = save(HEADINGS + "p1,infusion,2025-02-03 08:00,2025-02-03 10:00", "labels.csv")
    labels = ["--labels", str(path), "--labels", "occlusion-alarms"]
    trace = trace_options.load_one_trace(parser.parse_args([*labels, "--records", str(tmp_path / "p1.csv")]))
    assert trace.faults == (*MORNING, Fault("infusion", 228, 301, "occlusion"))
    with pytest.raises(PumpwatchError, match="--records"):
        trace_options.load_traces(parser.parse_args(labels))


def test_a_fault_column_is_kept_under_any_headings_and_in_any_order(read):
    headings, *rows = series(
        "Timestamp,CGM,Fault", ["100,", "101,Meal", "102,meal", "103,0", "104,meal"]
    ).splitlines()
    for ordered in (rows, rows[::-1]):
        assert read(lines(headings, *ordered)).faults == (Fault("meal", 1, 3), Fault("meal", 4, 5))
    chosen = read(series("time,cgm,Event", ["100,", "101,spike"]), columns={"fault": "Event"})
    assert chosen.faults == (Fault("spike", 1, 2),)


def test_a_missing_row_or_an_added_dose_costs_no_label(converted, tmp_path):
    rows = [
        (at(0), 100, "", ""),
        (at(5), 101, "", "infusion"),
        (at(7), "", 2, ""),
        (at(15), 103, "", "infusion"),
        (at(20), 104, "", ""),
    ]
    converted(lines("time,glucose_mgdl,bolus_u,fault", *rows))
    assert read_trace(tmp_path / "trace.csv").faults == (Fault("infusion", 1, 4),)


def test_a_column_of_error_codes_is_named_and_left_out(read, caplog):
    assert not read(series("Timestamp,CGM,Fault", ["100,E7", "101,"])).faults
    assert "'Fault' was not read" in caplog.text
