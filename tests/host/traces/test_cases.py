"""The shared cases and data sets, against the values that come with them."""

import json
import shutil

import numpy as np
import pytest

from pumpwatch_host.traces import read_trace, read_traces

# Nothing in these files says that their times are local.
FURTHER_OPTIONS = {"ns-local-marked-utc": ["--local-times"]}
# This case gives a figure that is near, and the exact one stands here.
EXACT = {
    # The readings fall in 914 rows. Keeping only those that lie 270 s apart gives 905, and leaves holes.
    ("real-nightscout-entries-csv", "readings"): 914,
}


# The prepared traces hold these tries, which had no insulin, beside the entry that had.
ENTERED_AGAIN = {
    "azt1d-01": np.array(["2024-01-14T12:29", "2024-01-14T12:34"], "datetime64[s]"),
    "azt1d-14": np.array(["2024-02-21T22:03"], "datetime64[s]"),
}


def measured(trace, name):
    readings = trace.glucose_mgdl[np.isfinite(trace.glucose_mgdl)]
    match name.split("_"):
        case ["readings"]:
            return len(readings)
        case ["first"]:
            return trace.iso_time(0)
        case ["jumps", "over", size]:
            return (np.abs(np.diff(readings)) > int(size)).sum()
        case ["unknown", "rows"]:
            return trace.insulin_unknown.sum()
        case [amount, unit, *clocks] if clocks:
            start, stop = (int(clock[:2]) * 60 + int(clock[2:]) for clock in clocks)
            return getattr(trace, f"{amount}_{unit}")[
                (trace.minute_of_day > start) & (trace.minute_of_day <= stop)
            ].sum()
    return getattr(trace, name).sum()


def test_every_case_gives_its_right_values(cli, shared_data, tmp_path, monkeypatch):
    found, right = {}, {}
    for folder in sorted((shared_data / "cases").iterdir()):
        case = json.loads((folder / "expected.json").read_text())
        monkeypatch.chdir(shutil.copytree(folder, tmp_path / folder.name))
        (tmp_path / folder.name).chmod(0o700)
        code, _, err = cli(*case["command"], *FURTHER_OPTIONS.get(folder.name, []))
        assert code == 0, err
        trace = read_trace("trace.csv")
        found |= {(folder.name, name): measured(trace, name) for name in case["right"]}
        right |= {(folder.name, name): value for name, value in case["right"].items()}
    assert right
    assert found == pytest.approx(right | EXACT, abs=0.011)


def test_the_publishers_files_give_the_people_of_the_prepared_traces(shared_data):
    traces = sorted(read_traces([shared_data / "as-published"]), key=lambda trace: trace.name)
    assert [(trace.name, trace.group) for trace in traces] == [
        (n, n) for n in ("azt1d-01", "azt1d-14", "uom-2309")
    ]
    for trace in traces:
        prepared = read_trace(shared_data / "real" / f"{trace.name}.csv")
        own = trace.rows(*np.searchsorted(trace.time, prepared.time[[0, -1]]) + np.array([0, 1]))
        assert own.time.tolist() == prepared.time.tolist()
        assert own.bolus_u == pytest.approx(prepared.bolus_u)
        once_g = np.where(
            np.isin(prepared.time, ENTERED_AGAIN.get(trace.name, prepared.time[:0])), 0, prepared.carbs_g
        )
        assert own.carbs_g == pytest.approx(once_g, abs=1)
        assert own.basal_u.sum() == pytest.approx(prepared.basal_u.sum(), rel=0.01)
        assert np.nansum(own.glucose_mgdl) == pytest.approx(np.nansum(prepared.glucose_mgdl), rel=0.001)
        assert not own.insulin_unknown.any()
