from datetime import datetime

import pytest

from host.traces.samples import START, at, contents, given, glucose, lines, marked, rates, said
from pumpwatch_host.traces import convert, read_trace

COLUMNS = {
    "set_to": "New Device Time",
    "alert": "Alert",
    "exception": "Sensor Exception",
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


def carelink(*pump, values=(100,) * 13, start=START, dates="%Y/%m/%d", minutes=range(0, 10**6, 5)):
    """Each of `pump` is a minute and the cells of its row."""
    rows = ["Last Name,First Name,Patient ID", "LASTNAME,FIRSTNAME,SERIAL123", "Patient DOB,1990-01-31", ""]
    readings = [(minute, {"sg": sg}) for minute, sg in zip(minutes, values, strict=False)]
    for title, events in (("Pump", pump), ("Sensor", readings)):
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
    assert (trace.insulin_unknown, marked(trace.suspended)) == (None, [7, 8])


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
    assert trace.basal_estimated.tolist() == trace.insulin_unknown.tolist()
    assert "timing is missing" in caplog.text


def test_a_temp_basal_of_an_unknown_kind_is_not_guessed(read):
    trace = read(carelink((0, {"rate": 1}), (10, {"temp": 20, "temp_type": "Other", "temp_for": "00:10:00"})))
    assert given(trace.insulin_unknown) == {3: 1, 4: 1}


def test_micro_boluses_are_timed_basal(read):
    micro = {"kind": "Normal", "delivered": 0.05, "source": "CLOSED_LOOP_MICRO_BOLUS"}
    trace = read(carelink((0, {"rate": 2}), *((5 * n, micro) for n in range(13))))
    assert (rates(trace), trace.bolus_u.sum(), trace.insulin_unknown) == ([0.6] * 13, 0, None)


MICRO = {"kind": "Normal", "delivered": 0.05, "source": "CLOSED_LOOP_AUTO_BASAL"}


@pytest.mark.parametrize(
    ("between", "manual_rows", "estimated"),
    [
        ([], 0, []),
        ([(60, {"alert": "SMARTGUARD EXIT"})], 12, []),
        ([(60, {"kind": "Normal", "delivered": 2, "source": "BOLUS_WIZARD"})], 23, list(range(1, 13))),
    ],
    ids=["withheld", "exit", "manual bolus"],
)
def test_the_schedule_counts_only_in_manual_mode(read, between, manual_rows, estimated):
    trace = read(carelink((0, {"rate": 1.2}), (0, MICRO), *between, (120, MICRO), values=[100] * 37))
    assert trace.basal_u.sum() == pytest.approx(0.1 + 0.1 * manual_rows)
    assert marked(trace.basal_estimated) == marked(trace.insulin_unknown) == estimated


@pytest.mark.parametrize("percent", [0, 50, 150])
def test_a_percent_temp_basal_is_applied_once(read, percent):
    share = percent / 100
    pump = [
        (0, {"rate": 1.2}),
        (5, {"temp": percent, "temp_type": "Percent", "temp_for": "00:45:00"}),
        (5, {"rate": 1.2 * share}),
        (6, {"rate": 1.2}),
        (15, {"suspend": "PLGM_PREDICTED_LOW_SG", "rate": 0}),
        (25, {"suspend": "NORMAL_PUMPING"}),
        (25, {"rate": 1.2 * share}),
        (35, {"rate": 2.4 * share}),
        (35, {"rate": 2.4}),
    ]
    expected = [0, 1.2, *[1.2 * share] * 2, 0, 0, *[1.2 * share] * 2, *[2.4 * share] * 3, 2.4, 2.4]
    assert rates(read(carelink(*pump))) == pytest.approx(expected)


@pytest.mark.parametrize("zone", ["Europe/Brussels", None])
@pytest.mark.parametrize("set_after_min", [32, 182, 302], ids=["early", "on time", "late"])
@pytest.mark.parametrize(
    ("start", "shift_min", "order"),
    [
        (datetime(2025, 3, 30), 60, list),
        (datetime(2024, 10, 27), -60, list),
        (datetime(2024, 10, 27), -60, sorted),
    ],
    ids=["spring", "autumn", "autumn, sorted"],
)
def test_a_clock_set_by_hand_loses_and_invents_nothing(
    converted, start, shift_min, order, set_after_min, zone
):
    def shown(minute):
        return minute + shift_min * (minute > set_after_min)

    if set_after_min + shift_min < 0:
        start = at(-60, 0, start)
        set_after_min += 60
    setting = {"set_to": f"{at(set_after_min + shift_min, 0, start):%Y/%m/%d %H:%M:%S}"}
    bolus = {"kind": "Normal", "delivered": 3}
    pump = [(0, {"rate": 1.2}), (set_after_min, setting), (shown(set_after_min + 8), bolus)]
    minutes, values = zip(*order((shown(5 * n), 100 + 2 * n) for n in range(97)), strict=True)
    result = converted(carelink(*pump, values=values, minutes=minutes, start=start), timezone=zone)
    trace = result.trace
    assert (glucose(trace), rates(trace)[1:]) == (list(range(100, 294, 2)), [1.2] * 96)
    assert given(trace.bolus_u) == {(set_after_min + 8) // 5: 3}
    assert trace.time[-1] == at(shown(480), 0, start)
    assert ("--timezone" in said(result)) == (zone is None)


def test_a_sensor_s_warm_up_is_one_new_sensor(read):
    warm_up = [(minute, {"exception": "SENSOR_INIT_CODE"}) for minute in (15, 20, 25)]
    assert marked(read(carelink((9, {"alert": "SENSOR CONNECTED"}), *warm_up)).new_sensor) == [2]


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


def test_a_new_transmitter_is_a_new_sensor(read):
    assert marked(read(CLARITY.removesuffix("SERIAL123\n") + "SERIAL124\n").new_sensor) == [4]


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
