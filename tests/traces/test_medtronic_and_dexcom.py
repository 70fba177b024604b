from datetime import datetime

import pytest

from pumpwatch_host.traces import convert, read_trace
from traces.samples import START, at, contents, given, glucose, lines, rates

COLUMNS = {
    "rate": "Basal Rate (U/h)",
    "temp": "Temp Basal Amount",
    "temp_type": "Temp Basal Type",
    "temp_for": "Temp Basal Duration (h:mm:ss)",
    "kind": "Bolus Type",
    "selected": "Bolus Volume Selected (U)",
    "delivered": "Bolus Volume Delivered (U)",
    "lasts": "Bolus Duration (h:mm:ss)",
    "prime": "Prime Type",
    "primed": "Prime Volume Delivered (U)",
    "suspend": "Suspend",
    "rewind": "Rewind",
    "carbs": "BWZ Carb Input (grams)",
    "meter": "BG Reading (mg/dL)",
    "sg": "Sensor Glucose (mg/dL)",
    "isig": "ISIG Value",
    "number": "Bolus Number",
    "source": "Bolus Source",
}


def carelink(*pump, values=(100,) * 13, start=START, dates="%Y/%m/%d"):
    """Each of `pump` is a minute and the cells of its row."""
    rows = ["Last Name,First Name,Patient ID", "LASTNAME,FIRSTNAME,SERIAL123", "Patient DOB,1990-01-31", ""]
    for title, events in (("Pump", pump), ("Sensor", [(5 * n, {"sg": sg}) for n, sg in enumerate(values)])):
        rows += [f"-------,MiniMed,{title},SERIAL123,-------", ["Index", "Date", "Time", *COLUMNS.values()]]
        for index, (minute, cells) in enumerate(events[::-1]):
            moment = at(minute, 0, start)
            rows.append([index, moment.strftime(dates), moment.time(), *(cells.get(k, "") for k in COLUMNS)])
        rows.append("")
    return lines(*rows)


MANUAL = [
    (0, {"rate": 1.2}),
    (1, {"meter": 250, "carbs": 40}),
    (1, {"kind": "Dual (normal part)", "selected": 3, "number": 7}),
    (1, {"kind": "Dual (square part)", "selected": 3, "lasts": "01:00:00", "number": 7}),
    (3, {"kind": "Dual (normal part)", "selected": 3, "delivered": 3, "number": 7}),
    (10, {"temp": 50, "temp_type": "Percent", "temp_for": "00:30:00"}),
    (11, {"kind": "Dual (square part)", "selected": 3, "delivered": 0.5, "lasts": "01:00:00", "number": 7}),
    (15, {"rate": 2.4}),
    (20, {"temp": 100, "temp_type": "Percent", "temp_for": "00:00:00"}),
    (30, {"suspend": "USER_SUSPEND"}),
    (31, {"rewind": "Rewind"}),
    (35, {"rate": 0.6}),
    (39, {"prime": "Cannula Fill", "primed": 0.3}),
    (40, {"suspend": "NORMAL_PUMPING"}),
    (45, {"temp": 3.6, "temp_type": "Rate", "temp_for": "00:10:00"}),
]


def test_a_pump_in_manual_mode(read):
    trace = read(carelink(*MANUAL))
    assert glucose(trace) == [100] * 13
    assert rates(trace) == [0, 1.2, 1.2, 0.6, 1.2, 2.4, 2.4, 0, 0, 0.6, 3.6, 3.6, 0.6]
    assert given(trace.bolus_u) == {1: 3.2, 2: 0.25, 3: 0.05}
    assert (given(trace.carbs_g), given(trace.set_change)) == ({1: 40}, {7: 1})
    assert trace.insulin_unknown is None


@pytest.mark.parametrize(
    "text",
    [
        carelink(*MANUAL).replace(",", ";").replace(".", ","),
        carelink(*MANUAL, values=[5.55] * 13).replace("mg/dL", "mmol/L"),
        carelink(*MANUAL, dates="%m/%d/%y"),
    ],
    ids=["semicolons", "mmol", "us dates"],
)
def test_other_regions_give_the_same(read, text):
    assert contents(read(text)) == contents(read(carelink(*MANUAL)))


def test_the_daily_total_is_no_midnight_bolus(save, tmp_path, caplog):
    total = {"kind": "Normal", "selected": 2.3, "delivered": 2.3, "source": "CLOSED_LOOP_AUTO_INSULIN"}
    pump = [
        (0, {"rate": 0.5}),
        (60, total),
        (90, {"suspend": "USER_SUSPEND"}),
        (95, {"suspend": "NORMAL_PUMPING"}),
    ]
    path = save(carelink(*pump, values=[100] * 37, start=datetime(2025, 1, 20, 23)))
    convert(path, tmp_path / "trace.csv")
    trace = read_trace(tmp_path / "trace.csv")
    assert not trace.bolus_u.any()
    assert rates(trace)[1:] == [0.5] * 12 + [1.2] * 6 + [0] + [1.2] * 17
    assert trace.insulin_unknown.tolist() == [False] * 12 + [True] * 25
    assert "timing is missing" in caplog.text


def test_a_temp_basal_of_an_unknown_kind_is_not_guessed(read):
    trace = read(carelink((0, {"rate": 1}), (10, {"temp": 20, "temp_type": "Other", "temp_for": "00:10:00"})))
    assert given(trace.insulin_unknown) == {3: 1, 4: 1}


def test_micro_boluses_are_timed_basal(read):
    micro = {"kind": "Normal", "delivered": 0.05, "source": "CLOSED_LOOP_MICRO_BOLUS"}
    trace = read(carelink((0, {"rate": 2}), *((5 * n, micro) for n in range(13))))
    assert (rates(trace), trace.bolus_u.sum(), trace.insulin_unknown) == ([0.6] * 13, 0, None)


def test_the_older_layout_with_translated_headings(read):
    def row(minute, cells):
        return ["1", "20/01/25", at(minute).time(), *(cells.get(place, "") for place in range(3, 39))]

    headings = [f"Campo {chr(65 + place % 26)}" for place in range(39)]
    headings[23], headings[30], headings[31] = "Hidratos (gramos)", "Glucosa del sensor (mg/dl)", "Valor ISIG"
    start = row(0, {33: "BasalProfileStart", 34: '"PATTERN_NAME=standard, RATE=0.6, START_TIME=0"'})
    square = row(0, {10: "Cuadrado", 11: 1, 12: 1, 13: "00:10:00", 23: 20})
    trace = read(lines(headings, start, square, *(row(5 * n, {30: 100}) for n in range(4))))
    assert (rates(trace), given(trace.bolus_u)) == ([0, 0.6, 0.6, 0.6], {1: 0.5, 2: 0.5})
    assert given(trace.carbs_g) == {0: 20}


CLARITY = lines(
    "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Patient Info,Device Info,"
    "Source Device ID,Glucose Value (mg/dL),Insulin Value (u),Carb Value (grams),Duration (hh:mm:ss),"
    "Transmitter ID",
    "1,,FirstName,,FIRSTNAME,,,,,,,",
    "2,,DateOfBirth,,1990-01-31,,,,,,,",
    "3,,Alert,High,,,SERIAL123,250,,,,",
    "4,2025-01-20T08:00:00,EGV,,,,SERIAL123,108,,,,SERIAL123",
    "5,2025-01-20T08:01:00,Insulin,Fast-Acting,,,SERIAL123,,2.5,,,",
    "6,2025-01-20T08:02:00,Insulin,Long-Acting,,,SERIAL123,,20,,,",
    "7,2025-01-20T08:03:00,Carbs,,,,SERIAL123,,,30,,",
    "8,2025-01-20T08:05:00,EGV,Low,,,SERIAL123,Low,,,,SERIAL123",
    "9,2025-01-20T08:10:00,Calibration,,,,SERIAL123,180,,,,SERIAL123",
    "10,2025-01-20T08:15:00,EGV,High,,,SERIAL123,,,,,SERIAL123",
    "11,2025-01-20T08:20:00,EGV,,,,SERIAL123,108,,,,SERIAL123",
)


def german(text):
    words = {
        "Timestamp (YYYY-MM-DD": "Zeitstempel (JJJJ-MM-TT",
        "Event Type": "Ereignisart",
        "Glucose Value (mg/dL)": "Glukosewert (mmol/L)",
        "Calibration": "Kalibrierung",
        "Long-Acting": "Lang wirkend",
        "Low": "Niedrig",
        "High": "Hoch",
        ",": ";",
        "108": "6.0",
        ".": ",",
    }
    for english, translated in words.items():
        text = text.replace(english, translated)
    return text


@pytest.mark.parametrize("text", [CLARITY, german(CLARITY)], ids=["english", "german in mmol"])
def test_clarity(read, text):
    trace = read(text)
    assert (trace.source, glucose(trace)) == ("clarity", [108, 40, None, 400, 108])
    assert (given(trace.bolus_u), given(trace.carbs_g)) == ({1: 2.5}, {1: 30})
    assert trace.insulin_unknown.all()


def test_a_sensor_export_and_a_pump_export_join(save, tmp_path):
    inputs = [save(CLARITY, "sensor.csv"), save(carelink(*MANUAL, values=()), "pump.csv")]
    trace = convert(inputs, tmp_path / "trace.csv").trace
    assert (glucose(trace)[:2], rates(trace)[1:5]) == ([108, 40], [1.2, 1.2, 0.6, 1.2])


@pytest.mark.parametrize("text", [CLARITY, carelink(*MANUAL)], ids=["clarity", "carelink"])
@pytest.mark.parametrize("flags", [[], ["--json"]], ids=["text", "json"])
def test_nothing_personal_gets_out(cli, save, tmp_path, caplog, text, flags):
    path = save(text, "FIRSTNAME LASTNAME.csv")
    code, out, err = cli("convert", path, "-o", tmp_path / "trace.csv", *flags)
    trace = read_trace(path)
    said = out + err + (tmp_path / "trace.csv").read_text() + trace.label + trace.group + caplog.text
    assert (code, trace.name) == (0, "FIRSTNAME LASTNAME")
    assert [word for word in ("FIRSTNAME", "LASTNAME", "SERIAL123", "1990-01") if word in said] == []
