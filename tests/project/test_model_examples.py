import re
import runpy
from dataclasses import replace
from pathlib import Path

import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import write_trace
from support.guides import steps

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run_example(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run_example


def figures(output, detector):
    """Recall, the number of faults, and the line's third figure."""
    found = re.search(rf"^{detector}: recall (\S+) of (\d+), \D*([\d.]+)", output, re.M)
    return [float(each) for each in found.groups()]


def test_own_model_learns_to_catch_stops_in_people_that_it_never_saw(run, tmp_path):
    output = run("own_model.py")
    recall, faults, false_alarms_a_day = figures(output, "my_model")
    assert recall >= 0.3 and false_alarms_a_day < 0.3 and faults == figures(output, "fused")[1] > 10
    assert "0 mismatches in 5760 samples" in output.splitlines()
    assert steps((ROOT / "docs/training.md").read_text("utf-8"))[0][1] == output
    assert "my_model" in load_bundle(tmp_path / "mine.pwb").detectors
    assert len((ROOT / "examples/own_model.py").read_text("utf-8").splitlines()) < 40


def test_own_model_takes_records_and_a_labels_file(run, tmp_path):
    lines = ["record,fault,start,end"]
    for trace in simulate(Cohort(people=3, days=9, faults=(FaultPlan("infusion", every_days=4),))):
        write_trace(replace(trace, faults=()), tmp_path / f"{trace.name}.csv")
        lines += [f"{trace.name},infusion,,{trace.iso_time(fault.stop)}" for fault in trace.faults]
    records = [path.name for path in tmp_path.glob("*.csv")]
    (tmp_path / "labels.csv").write_text("\n".join(lines))
    output = run("own_model.py", "labels.csv", *records)
    assert figures(output, "my_model")[1] == (len(lines) - 1) / 3
    assert "0 mismatches in 2592 samples" in output.splitlines()


def test_the_made_up_pressure_shows_a_stop_hours_before_glucose_does(run, tmp_path):
    output = run("line_pressure.py")
    recall, _, delay_min = figures(output, "pressure")
    assert recall == 1 and delay_min < figures(output, "fused")[2] - 120
    assert "0 mismatches in 3456 samples, with a made-up signal" in output.splitlines()
    assert "signal_line_pressure" in (tmp_path / "pressure.csv").read_text("utf-8").splitlines()[0]
