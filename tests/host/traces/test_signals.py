from dataclasses import replace

import numpy as np
import pytest

from host.traces.samples import at, lines, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import ReadOptions, read_trace, write_trace


def test_signals_and_pump_alarms_survive_cutting_and_a_round_trip(read, tmp_path):
    trace = replace(
        read(series("time,glucose_mgdl", [100, 101, 102])),
        signals={"line_pressure": np.array([1, -0.125, np.nan]), "bolus_force": np.array([0, 2.0, 3])},
        occlusion_alarm=np.array([False, True, False]),
        reservoir_empty=np.array([False, False, True]),
    )
    write_trace(trace.rows(1), tmp_path / "cut.csv")
    again = read_trace(tmp_path / "cut.csv")
    np.testing.assert_equal(again.signals, {"line_pressure": [-0.125, np.nan], "bolus_force": [2, 3]})
    assert (again.occlusion_alarm.tolist(), again.reservoir_empty.tolist()) == ([True, False], [False, True])


def test_a_row_of_any_table_shows_the_newest_value_and_never_a_later_one(read):
    rows = [
        (at(0), 100, 1, ""),
        (at(3), "", 2, ""),
        (at(5), 101, "", 7),
        (at(6), "", 3, ""),
        (at(10), 102, "", ""),
    ]
    text = lines("When,CGM,Pressure (kPa),signal_bolus_force", *rows[::-1], (at(15), 103, "", ""))
    trace = read(text, columns={"signal_pressure": "Pressure (kPa)"})
    np.testing.assert_equal(
        trace.signals, {"pressure": [1, 2, 3, np.nan], "bolus_force": [np.nan, 7, np.nan, np.nan]}
    )
    assert not trace.bolus_u.any()


def test_signals_in_a_file_of_their_own_join_the_readings(joined):
    files = {"cgm.csv": series("time,cgm", [100, 101]), "rig.csv": series("time,signal_current", [4, 5])}
    assert joined(files).trace.signals["current"].tolist() == [4, 5]


def test_a_fifth_signal_is_refused_with_a_way_out(read):
    text = series("time,glucose_mgdl," + ",".join(f"signal_{name}" for name in "abcde"), ["100,1,2,3,4,5"])
    with pytest.raises(PumpwatchError, match=r"up to 4 .* a, b, c, d, e.*--column signal_NAME="):
        read(text)
    assert list(read(text, columns={"signal_b": ""}).signals) == list("acde")


@pytest.mark.parametrize("name", ["", "1st", "a-b", "x" * 33, "é*/"])
def test_a_bad_name_is_refused(read, name):
    with pytest.raises(PumpwatchError, match="cannot name a signal"):
        read(series(f"time,glucose_mgdl,signal_{name}", ["100,1"]))
    with pytest.raises(PumpwatchError, match="cannot name a signal"):
        ReadOptions(columns={f"signal_{name}": "P"})


def test_a_signal_needs_a_value_for_each_row(read):
    with pytest.raises(PumpwatchError, match="3 values, and the trace 1 rows"):
        replace(read(series("time,glucose_mgdl", [100])), signals={"a": np.zeros(3)})


def test_words_are_no_signal(read, caplog):
    assert not read(series("time,glucose_mgdl,signal_quality", ["100,good"])).signals
    assert "'signal_quality' was not read" in caplog.text
