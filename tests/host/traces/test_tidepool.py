import json
from datetime import datetime, timedelta

import pytest

from host.traces.samples import at, contents, given, glucose, lines, marked, rates
from pumpwatch_host.traces import read_trace

NUTRITION = {"carbohydrate": {"net": 12, "units": "grams"}}


def records(per_minute=60_000):
    def datum(minute, kind, minutes=None, **fields):
        duration = {"duration": minutes * per_minute} if minutes else {}
        time = f"{at(minute).isoformat()}.000Z"
        return {
            "type": kind,
            "time": time,
            "timezoneOffset": -300,
            "deviceId": "SERIAL",
            **duration,
            **fields,
        }

    return [
        *(datum(5 * n, "cbg", value=5.55075 + n, units="mmol/L") for n in range(9)),
        datum(2, "smbg", value=20, units="mmol/L"),
        datum(-5, "basal", 15, deliveryType="scheduled", rate=1.2),
        datum(10, "basal", 10, deliveryType="temp", percent=0.5, rate=0.6),
        datum(20, "basal", 5, deliveryType="suspend"),
        datum(25, "basal", 10, deliveryType="automated", rate=2.4),
        datum(4, "wizard", carbInput=45),
        datum(4, "bolus", 10, subType="dual/square", normal=3, extended=1),
        datum(22, "deviceEvent", subType="reservoirChange"),
        datum(24, "deviceEvent", subType="prime", primeTarget="cannula"),
        datum(30, "food", nutrition=NUTRITION),
    ]


def test_api_json(read):
    trace = read(records())
    assert trace.iso_time(0) == "2025-01-20T02:55:00-05:00"
    assert glucose(trace) == [None, *range(100, 250, 18)]
    assert rates(trace) == [0, 1.2, 1.2, 1.2, 0.6, 0.6, 0, 2.4, 2.4, 0]
    assert given(trace.bolus_u) == {2: 3.1, 3: 0.5, 4: 0.4}
    assert (given(trace.carbs_g), given(trace.set_change)) == ({2: 45, 7: 12}, {6: 1})
    assert given(trace.insulin_unknown) == {9: 1}
    assert marked(trace.suspended) == [6]


def as_csv(data):
    fields = sorted({name for record in data for name in record})
    return lines(fields, *([f'"{record.get(name, "")}"' for name in fields] for record in data))


def exported():
    """The website's export counts minutes, may use mg/dL, and turns nested records into text."""
    data = records(per_minute=1)
    for record in data:
        if "value" in record:
            record |= {"value": round(record["value"] * 18.01559), "units": "mg/dL"}
        if "nutrition" in record:
            record["nutrition"] = json.dumps(NUTRITION)
    return data


@pytest.mark.parametrize(
    "content", [exported(), as_csv(records()), records() * 2], ids=["export", "csv", "uploaded twice"]
)
def test_other_styles_give_the_same(read, content):
    assert contents(read(content)) == contents(read(records()))


def test_milliseconds_with_grouped_digits(read):
    data = [r | {"duration": f"{r['duration']:,}"} if "duration" in r else r for r in records()]
    assert contents(read(as_csv(data))) == contents(read(records()))


def test_workbook(read, workbook):
    names = {"time": "Zulu Time", "type": "Tidepool Data Type", "duration": "Duration (mins)"}
    sheets = {"Basal Schedules": [["Zulu Time", "Basal Rate"], [at(0), 9]]}
    for kind in dict.fromkeys(record["type"] for record in exported()):
        data = [record for record in exported() if record["type"] == kind]
        fields = sorted({name for record in data for name in record})
        for record in data:
            record["time"] = datetime.fromisoformat(record["time"][:-1]) - timedelta(microseconds=1000)
        headings = [names.get(name, name.title()) for name in fields]
        sheets[kind] = [headings, *([record.get(name) for name in fields] for record in data)]
    assert contents(read_trace(workbook(sheets))) == contents(read(records()))


def test_a_bolus_inside_its_calculator_record_counts_once(read):
    data = records()
    wizard, bolus = data[14], data.pop(15)
    wizard["bolus"] = bolus
    assert contents(read(data)) == contents(read([*data, bolus])) == contents(read(records()))


def test_settings_and_a_second_uploader_add_no_dose(read):
    data = records()
    settings = {"type": "pumpSettings", "time": data[0]["time"], "bolus": {"extended": {"enabled": True}}}
    again = [record | {"deviceId": "app", "time": f"{at(6).isoformat()}Z"} for record in data[14:16]]
    assert contents(read([*data, settings, *again])) == contents(read(records()))


@pytest.mark.parametrize(("acting", "added_u"), [("rapid", 2), ("long", 0)])
def test_an_injection_counts_if_it_is_rapid(read, acting, added_u):
    dose = {"dose": {"total": 2, "units": "Units"}, "formulation": {"simple": {"actingType": acting}}}
    trace = read([*records(), {"type": "insulin", "time": f"{at(30).isoformat()}Z", **dose}])
    assert trace.bolus_u.sum() == pytest.approx(4 + added_u)
