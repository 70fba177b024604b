"""Long-acting doses are no pump insulin, and a rate is not held once its pump is gone."""

import numpy as np
import pytest

from host.traces.samples import at, given, lines, rates, series

CGM = series("time,cgm", [100] * 13)


@pytest.mark.parametrize(
    ("fields", "is_pumped"),
    [
        ({"notes": "Lantus", "duration": 1200}, False),
        ({"notes": "Tresiba 20u, left thigh", "duration": 240}, False),
        ({"notes": "langwirksames Insulin", "duration": 60}, False),
        ({"notes": "Тресиба", "duration": 60}, False),
        ({"duration": 1440}, False),
        ({"eventType": "Temp Basal", "notes": "Levemir", "duration": 1440, "absolute": 1}, False),
        ({"notes": "pizza", "duration": 60}, True),
        ({"notes": "lentils, long lunch", "duration": 60}, True),
    ],
)
def test_a_combo_bolus(joined, fields, is_pumped):
    combo = {"eventType": "Combo Bolus", "created_at": f"{at(0)}Z", "enteredinsulin": 20, "splitNow": 0}
    result = joined({"cgm.csv": CGM, "treatments.json": [combo | fields]}, timezone="UTC")
    assert result.trace.bolus_u.sum() + result.trace.basal_u.sum() == pytest.approx(20 * is_pumped, abs=1e-4)
    assert ("long-acting injections" in result.dropped) != is_pumped


@pytest.mark.parametrize(
    ("headings", "long_acting"),
    [
        ("Time,Event Type,Event Subtype,Glucose Value (mg/dL),Insulin (units)", "Long-Acting"),
        ("Timestamp,Event Type,Event Subtype,Glucose Value (mg/dL),Insulin dose", "Long-Acting"),
        ("Timestamp,Event Type,Event Subtype,Glucose Value (mg/dL),Dose (u),Carbs", "Long-Acting"),
        ("Tidsstämpel,Händelse,Undertyp,Glukosvärde (mg/dL),Insulinvärde (E)", "Långverkande"),
        ("When,Event,Detail,Sensor glucose,Insulin (U)", "Long acting"),
        ("Zeitstempel,Ereignisart,Unterart,Glukosewert (mg/dL),Insulinwert (E)", "Lang wirkend"),
        ("Horodatage,Type,Sous-type,Glucose (mg/dL),Insuline (U)", "À action prolongée"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_clarity_with_other_headings(read, headings, long_acting, order):
    rows = [headings.split(","), *((at(5 * n), "EGV", "", 100, "") for n in range(13))]
    rows += [(at(3), "Insulin", "Fast-Acting", "", 4), (at(23), "Insulin", long_acting, "", 20)]
    rows = [[*row, ""][: len(rows[0])] for row in rows]
    assert given(read(lines(*(row[::order] for row in rows))).bolus_u) == {1: 4}


@pytest.mark.parametrize(("second_pump", "known_hours"), [("Paradigm 522", 6), ("Paradigm 523", 26)])
def test_a_rate_ends_with_its_pump_or_after_a_day(read, second_pump, known_hours):
    def row(minute, *cells):
        return (f"{at(minute):%Y/%m/%d,%H:%M:%S}", *cells)

    rows = [row(5 * n, "", 100, "", "", "") for n in range(12 * 48)]
    rows += [row(0, "", "", "BasalProfileStart", "RATE=1.2", "Paradigm 523")]
    rows += [row(60 * hour, 2, "", "BolusNormal", "", second_pump) for hour in range(6, 48, 6)]
    headings = (
        "Date,Time,Bolus Volume Delivered (U),Sensor Glucose (mg/dL),Raw-Type,Raw-Values,Raw-Device Type"
    )
    trace = read(lines(headings, *rows))
    assert np.flatnonzero(trace.insulin_unknown).tolist() == list(range(12 * known_hours + 1, 12 * 48))
    assert rates(trace).count(1.2) == 12 * known_hours


@pytest.mark.parametrize(
    ("note", "bolus_u"),
    [
        ("20u Lantus before bed", 0),
        ("Basal", 0),
        ("Lantus forgotten", 20),
        ("long walk", 20),
        ("slow carbs", 20),
    ],
)
def test_a_note_in_any_table(read, note, bolus_u):
    assert (
        read(series("time,cgm,insulin,comment", ["100,,", f"100,20,{note}", "100,,"])).bolus_u.sum()
        == bolus_u
    )


def test_a_tables_rates_that_stop_are_not_held_for_ever(read):
    rows = [f"100,{1 + n / 100 if n in (0, 12, 24) else ''},{5 * (n % 72 == 0)}" for n in range(12 * 48)]
    trace = read(series("time,cgm,basal (U/h),bolus", rows))
    assert np.flatnonzero(trace.insulin_unknown).tolist() == list(range(12 * 28 + 1, 12 * 48))


def test_the_last_rate_of_a_log_of_changes_holds_for_twelve_hours(joined):
    log = lines("time,basal (U/h),bolus", (at(0), 1.2, ""), (at(60), "", 4))
    trace = joined({"cgm.csv": series("time,cgm", [100] * 200), "pump.csv": log}).trace
    assert np.flatnonzero(trace.insulin_unknown).tolist() == list(range(12 * 13 + 1, 200))
    assert set(rates(trace)[: 12 * 13 + 1]) == {1.2}
