from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

from host.traces.samples import START, at, contents, given, glucose, lines, rates, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import FAULT_NAMES, Fault, Trace, read_trace, read_traces, write_trace

HEADINGS = "time,glucose_mgdl,basal_u,bolus_u,carbs_g,set_change"
ROWS = 24


def simulated(**changes):
    random = np.random.default_rng(1)
    trace = Trace(
        name="record",
        time=np.datetime64(START, "s") + np.arange(ROWS) * 300,
        glucose_mgdl=np.where(np.arange(ROWS) == 3, np.nan, random.uniform(60, 300, ROWS)),
        basal_u=random.uniform(0, 0.2, ROWS),
        bolus_u=random.uniform(0, 5, ROWS),
        carbs_g=random.integers(0, 80, ROWS).astype(float),
        set_change=np.arange(ROWS) == 5,
    )
    return replace(trace, **changes)


def test_everything_survives_a_round_trip(tmp_path):
    trace = simulated(
        utc_offset_min=np.full(ROWS, -210),
        truth={"delivered_u": np.linspace(0, 1, ROWS), "true_glucose_mgdl": np.full(ROWS, np.nan)},
        person='=adult#001, "é"',
        insulin_unknown=np.arange(ROWS) > 20,
        basal_estimated=np.arange(ROWS) > 21,
        new_sensor=np.arange(ROWS) == 7,
        suspended=np.arange(ROWS) < 3,
    )
    write_trace(trace, tmp_path / "record.csv")
    again = read_trace(tmp_path / "record.csv")
    np.testing.assert_equal(vars(again), vars(trace))
    assert "=" not in (tmp_path / "record.csv").read_text()
    assert again.label == "record"
    assert again.rows(20).insulin_unknown.tolist() == [False, True, True, True]


faults = st.builds(
    lambda name, start, rows, kind, size: Fault(name, start, min(start + rows, ROWS), kind, size),
    st.sampled_from(FAULT_NAMES),
    st.integers(0, ROWS - 1),
    st.integers(1, ROWS),
    st.text('stop|;,% \n"é', max_size=5),
    st.floats(-100, 100),
)


@for_all(st.lists(faults, max_size=6))
def test_overlapping_faults_survive_a_round_trip(tmp_path_factory, listed):
    path = tmp_path_factory.getbasetemp() / "faults.csv"
    write_trace(simulated(faults=tuple(listed)), path)
    assert read_trace(path).faults == tuple(listed)


def test_adjacent_equal_faults_stay_apart(tmp_path):
    pair = (Fault("spike", 2, 3), Fault("spike", 3, 4))
    write_trace(simulated(faults=pair), tmp_path / "a.csv")
    assert read_trace(tmp_path / "a.csv").faults == pair


def test_faults_can_be_typed_in(read):
    trace = read(series("time,glucose_mgdl,fault", ["100,", "101,Meal", "102,meal", "103,", "104,meal"]))
    assert trace.faults == (Fault("meal", 1, 3), Fault("meal", 4, 5))
    with pytest.raises(PumpwatchError, match=r"row 1 .*compression"):
        read(series("time,glucose_mgdl,fault", ["100,leak"]))


ODD_ROWS = lines(
    "time,glucose_mgdl,bolus_u",
    *((at(minute), mgdl, u) for minute, mgdl, u in [(0, 100, 0), (5, 9, 2), (5, 9, 2), (15, 120, 0)]),
    *((at(minute), mgdl, 0) for minute, mgdl in [(10, 110), (20, 5000), (60, 130)]),
)


def test_odd_rows_are_passed_on_with_a_warning(read, caplog):
    trace = read(ODD_ROWS)
    assert (trace.minutes - trace.minutes[0]).tolist() == [0, 5, 5, 15, 10, 20, 60]
    assert glucose(trace) == [100, 9, 9, 120, 110, 5000, 130]
    assert "Repeated or backward times: 2, the first at line 4" in caplog.text
    assert "no sensor gives: 3" in caplog.text
    assert "Gaps between rows" in caplog.text


def test_convert_mends_odd_rows(converted):
    trace = converted(ODD_ROWS).trace
    assert glucose(trace) == [100, None, 110, 120, *[None] * 8, 130]
    assert given(trace.bolus_u) == {1: 2}


def test_a_clean_trace_is_read_without_a_word(read, caplog):
    assert glucose(read(series(HEADINGS, ["132,0.075,4.2,55,0", ",0.075,0,0,1"]))) == [132, None]
    assert not caplog.text


def test_newest_first_is_turned_round(read):
    headings, *rows = series(HEADINGS, [f"{100 + n},0.1,{n},0,0" for n in range(5)]).splitlines()
    assert contents(read(lines(headings, *rows[::-1]))) == contents(read(lines(headings, *rows)))


def test_mmol_under_the_mgdl_heading_is_noticed(read, caplog):
    assert glucose(read(series("time,glucose_mgdl", [5.5, 9, 10]))) == [99, 162, 180]
    assert "can only be mmol/L" in caplog.text


def test_one_minute_rows_are_gathered(read):
    trace = read(series(HEADINGS, [f"{100 + n},0.02,0,0,0" for n in range(11)], step_min=1))
    assert glucose(trace) == [100, 105, 110]
    assert trace.basal_u.tolist() == [0.02, 0.1, 0.1]


def test_fifteen_minute_readings_leave_the_rows_between_empty(converted):
    result = converted(series(HEADINGS, [f"{mgdl},0.3,0,0,0" for mgdl in (100, 110, 120, 130)], step_min=15))
    assert glucose(result.trace) == [100, None, None, 110, None, None, 120, None, None, 130]
    assert (rates(result.trace)[1:], result.trace.insulin_unknown) == ([1.2] * 9, None)
    assert "15 minutes apart" in " ".join(result.assumed)


def test_hourly_readings_are_refused(read):
    with pytest.raises(PumpwatchError, match="60 minutes apart"):
        read(series("time,glucose_mgdl", [100, 110, 120, 130], step_min=60))


def test_a_rate_under_the_amount_heading_is_refused(read):
    text = series(HEADINGS, ["100,1.2,0,0,0"] * 20)
    with pytest.raises(PumpwatchError, match="--basal-unit"):
        read(text)
    assert rates(read(text, basal_unit="u/h")) == [1.2] * 20
    assert read(text, basal_unit="U").basal_u.tolist() == [1.2] * 20


@pytest.mark.parametrize("cell", ["-1", "lots", "inf"])
def test_a_bad_amount_names_its_line(read, cell):
    with pytest.raises(PumpwatchError, match=r"record\.csv: line 3: .*bolus_u"):
        read(series(HEADINGS, ["100,0,0,0,0", f"100,0,{cell},0,0"]))


def test_a_last_line_cut_short_is_no_reading(read, caplog):
    assert glucose(read(series(HEADINGS, ["132,0.1,0,0,0"] * 5)[:-12])) == [132] * 4
    assert "cut short" in caplog.text


def test_a_folder_of_traces_is_several_records(save, tmp_path):
    for name in ("b", "a"):
        save(series("time,glucose_mgdl", [100]), f"cohort/{name}.csv")
    save({"seed": 1}, "cohort/manifest.json")
    assert [trace.name for trace in read_traces([tmp_path / "cohort"])] == ["a", "b"]
    with pytest.raises(PumpwatchError, match="several records"):
        read_trace(tmp_path / "cohort")
