"""Real exports, against counts made here in the plainest way and with none of the readers' code."""

import csv
import json
import math
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pumpwatch_host.traces import convert, read_trace


@pytest.fixture
def export(shared_data, tmp_path):
    def run(name):
        path = shared_data / "exports" / name
        convert(path, tmp_path / "trace.csv")
        return path, read_trace(tmp_path / "trace.csv")

    return run


def totals(trace):
    return (
        np.isfinite(trace.glucose_mgdl).sum(),
        trace.basal_u.sum(),
        trace.bolus_u.sum(),
        trace.carbs_g.sum(),
    )


def rows_of(path, delimiter=","):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=delimiter))


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_clarity(export):
    path, trace = export("clarity/g6.csv")
    values = [float(row[7]) for row in rows_of(path) if row[2] == "EGV"]
    assert trace.glucose_mgdl[np.isfinite(trace.glucose_mgdl)].tolist() == values
    assert totals(trace)[1:] == (0, 0, 0)


def test_carelink(export):
    path, trace = export("carelink/780g.csv")
    rows = [row for row in rows_of(path, ";") if len(row) > 45 and row[0] != "Index"]
    automatic = [row for row in rows if row[45] == "CLOSED_LOOP_AUTO_INSULIN"]

    def total(rows, place):
        return sum(float(row[place].replace(",", ".")) for row in rows if row[place])

    bolus_u = total(rows, 13) - total(automatic, 13)
    counted = (sum(bool(row[34]) for row in rows), total(automatic, 13), bolus_u, total(rows, 27))
    assert totals(trace) == pytest.approx(counted, abs=0.005)
    assert np.nansum(trace.glucose_mgdl) == total(rows, 34)
    assert trace.set_change.sum() == sum(row[21] == "Rewind" for row in rows)
    assert trace.insulin_unknown.all()
    assert trace.basal_estimated.all()
    assert [trace.iso_time(row)[:15] for row in np.flatnonzero(trace.new_sensor)] == ["2025-11-04T05:4"]


def test_an_estimated_basal_raises_no_pump_alarm_from_a_published_detector(cli, shared_data):
    code, out, err = cli("detect", shared_data / "exports/carelink/780g.csv", "--detector", "all", "--json")
    alarms = [json.loads(line) for line in out.splitlines()]
    assert (code, err.count("timing")) == (0, 1)
    assert {alarm["fault"] for alarm in alarms if alarm["detector"] != "fused"}.isdisjoint(
        {"infusion", "meal"}
    )


def test_tidepool(export):
    path, trace = export("tidepool/pump-and-cgm.csv")
    headings, *cells = rows_of(path)
    rows = [dict(zip(headings, row, strict=True)) for row in cells]
    times = sorted(seconds(row["time"]) for row in rows if row["type"] == "cbg")
    counted = (
        1 + sum(later - earlier > 120 for earlier, later in pairwise(times)),
        sum(float(row["rate"]) * float(row["duration"]) / 3.6e6 for row in rows if row["rate"]),
        sum(float(row["normal"] or 0) + float(row["extended"] or 0) for row in rows),
        sum(float(row["carbInput"] or 0) for row in rows),
    )
    assert totals(trace) == pytest.approx(counted, abs=0.005)
    assert trace.set_change.sum() == sum(row["subType"] == "reservoirChange" for row in rows)


def nightscout_basal_u(profiles, treatments, first_s, last_s):
    """Ask what the pump was doing, every two seconds."""
    step_s = 2
    times = np.arange(first_s + step_s / 2, last_s, step_s)

    def scheduled(profile):
        zone = ZoneInfo(profile["timezone"])
        minutes, places = np.unique(times // 60, return_inverse=True)
        clocks = [datetime.fromtimestamp(60 * minute, zone).strftime("%H:%M") for minute in minutes]
        return np.array([[e["value"] for e in profile["basal"] if e["time"] <= c][-1] for c in clocks])[
            places
        ]

    store = max((p for p in profiles if seconds(p["startDate"]) < first_s), key=lambda p: p["startDate"])
    base = scheduled(store["store"][store["defaultProfile"]])
    ordered = sorted(treatments, key=lambda treatment: treatment["created_at"])
    for switch in (t for t in ordered if t["eventType"] == "Profile Switch"):
        since_s = times - seconds(switch["created_at"])
        running = (since_s >= 0) & (since_s < switch.get("duration", math.inf) * 60)
        base = np.where(running, scheduled(store["store"][switch["profile"]]), base)
    rate = base
    for temp in (t for t in ordered if t["eventType"] == "Temp Basal"):
        since_s = times - seconds(temp["created_at"])
        during = temp["absolute"] if "absolute" in temp else base * (100 + temp["percent"]) / 100
        rate = np.where(since_s < 0, rate, np.where(since_s < temp["duration"] * 60, during, base))
    return rate.sum() * step_s / 3600


@pytest.mark.parametrize("name", ["nightscout-iaps", "nightscout-synthetic"])
def test_nightscout(export, name):
    path, trace = export(name)
    entries, treatments, profiles = (
        json.loads((path / f"{part}.json").read_text()) for part in ("entries", "treatments", "profile")
    )
    first_s, last_s = seconds(trace.iso_time(0)), seconds(trace.iso_time(-1))
    # The iAPS record has bursts of 1-minute readings, so count the 5-minute periods that have one.
    periods = {math.ceil((entry["date"] / 1000 - first_s) / 300) for entry in entries}
    readings, *amounts = totals(trace)
    begun_s = min(
        *(entry["date"] / 1000 for entry in entries), *(seconds(t["created_at"]) for t in treatments)
    )
    counted = (
        nightscout_basal_u(profiles, treatments, begun_s, last_s),
        sum(treatment.get("insulin") or 0 for treatment in treatments),
        sum(treatment.get("carbs") or 0 for treatment in treatments),
    )
    assert 0 <= readings - len(periods) <= 1  # A reading that comes early may fill the next period.
    assert amounts == pytest.approx(counted, abs=0.02)


def test_a_real_trace_is_read_as_written(shared_data):
    path = shared_data / "real" / "azt1d-01.csv"
    trace = read_trace(path)
    written = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=(1, 2, 3, 4), unpack=True)
    np.testing.assert_equal([trace.glucose_mgdl, trace.basal_u, trace.bolus_u, trace.carbs_g], list(written))
