import pytest

from host.traces.samples import at, given, glucose, lines, marked, rates
from pumpwatch_host.traces import read_traces

BOLUS = (
    "Type,Bolus Type,Bolus Delivery Method,BG (mg/dL),Completion Date Time,Insulin Delivered,"
    "Correction Delivered,Completion Status Desc,Bolex Start Date Time,Bolex Completion Date Time,"
    "Bolex Insulin Delivered,Standard Percent,Duration (mins),Carb Size"
)


def iso(minute):
    return at(minute).isoformat()


def source(*boluses, doses=range(13)):
    events = "Device Type,Serial Number,Description,Event Date Time"
    return {
        "x-CGM.csv": lines(
            f"{events},Readings (mg/dL)", *(("Pump,1,EGV", iso(5 * n), 100) for n in range(13))
        ),
        "x-BG.csv": lines(f"{events},BG (mg/dL),Note", ("Pump,1,BG", iso(7), "250,")),
        "x-Basal-doses.csv": lines(
            "Device Type,Serial Number,Event Date Time,Commanded Basal Dose (units of insulin)",
            *(("Pump,1", iso(5 * n - 0.5), 0.1) for n in doses),
        ),
        "x-Bolus.csv": lines(BOLUS, *boluses),
    }


def test_source(joined):
    result = joined(source(f"Bolus,Food,Standard,250,{iso(7)},4.5,0.5,Completed,,,,100,0,40"))
    trace = result.trace
    assert (trace.source, glucose(trace), rates(trace)) == ("tandem", [100] * 13, [1.2] * 13)
    assert (given(trace.bolus_u), given(trace.carbs_g), result.warnings) == ({2: 4.5}, {2: 40}, ())


@pytest.mark.parametrize("delivered", [4, 2], ids=["the whole", "the immediate part"])
def test_an_extended_bolus_counts_once(joined, delivered):
    bolus = f"Bolus,Food,Extended,,{iso(10)},{delivered},0,Completed,{iso(10)},{iso(30)},2,50,20,40"
    assert given(joined(source(bolus)).trace.bolus_u) == {2: 2, 3: 0.5, 4: 0.5, 5: 0.5, 6: 0.5}


def test_a_meal_entered_again_after_an_occlusion_counts_once(joined):
    boluses = [
        f"Bolus,Food,Standard,,{iso(5)},1,0,Aborted,,,,100,0,40",
        f"Bolus,Food,Standard,,{iso(9)},3,0,Completed,,,,100,0,40",
    ]
    trace = joined(source(*boluses)).trace
    assert (given(trace.bolus_u), given(trace.carbs_g)) == ({1: 1, 2: 3}, {1: 40})


def test_missing_doses_are_unknown_unless_the_hourly_file_has_them(joined):
    files = source(doses=[0, 1, 2, 3, 10, 11, 12])
    assert marked(joined(files).trace.insulin_unknown) == list(range(4, 10))
    hours = [f"{hour % 12 or 12} {'AP'[hour // 12]}M" for hour in range(24)]
    hourly = lines(["Serial Number,Event Date", *hours], ["1,2025-01-20", *[1.2] * 24])
    trace = joined(files | {"x-Hourly-basal-delivery.csv": hourly}).trace
    assert marked(trace.basal_estimated) == list(range(4, 10))
    assert trace.basal_u[1:].sum() == pytest.approx(1.2, abs=0.01)


def timeline(*basal):
    return lines(
        "Tandem Diabetes Care Inc.",
        "Patient Name, FIRSTNAME",
        "",
        "DeviceType,SerialNumber,Description,EventDateTime,Readings (CGM / BGM)",
        *(("Pump,1,EGV", iso(5 * n), "100,") for n in range(7)),
        ("Meter,1,BG", iso(6), "250,"),
        "",
        "Type,EventID,EventDateTime,IOB",
        ("IOB,81", iso(3), 7),
        "",
        *(["Type,EventDateTime,BasalRate", *basal] if basal else []),
        "",
        "Type,Description,BG,IOB,CompletionDateTime,InsulinDelivered,BolexStartDateTime,"
        "BolexCompletionDateTime,BolexInsulinDelivered,EventDateTime,CarbSize",
        ("Bolus,Extended 75.00%/4.00,250,1", iso(5), 3, iso(5), iso(15), 1, iso(4), "40,"),
    )


def test_tconnect(read):
    trace = read(timeline(("Basal", iso(0), 1.2), ("Basal", iso(20), 0.6)))
    assert (glucose(trace), rates(trace)) == ([100] * 7, [0, 1.2, 1.2, 1.2, 1.2, 0.6, 0.6])
    assert (given(trace.bolus_u), given(trace.carbs_g)) == ({1: 3, 2: 0.5, 3: 0.5}, {1: 40})


def test_each_timeline_is_a_record_and_has_no_basal_under_control_iq(save):
    paths = [save(timeline(), f"people/{name}.csv") for name in "ab"]
    traces = list(read_traces([paths[0].parent]))
    assert [(trace.insulin_unknown.all(), trace.basal_estimated) for trace in traces] == [(True, None)] * 2


def test_a_blank_amount_is_not_zero(joined):
    files = source(f"Bolus,Food,Standard,,{iso(50)},n/a,0,Completed,,,,100,0,40")
    files["x-Basal-doses.csv"] = files["x-Basal-doses.csv"].replace("08:14:30,0.1", "08:14:30,")
    assert marked(joined(files).trace.insulin_unknown) == [3, 10, 11, 12]


def test_a_basal_that_two_exports_log_counts_once(joined):
    rate = lines("time,basal (U/h)", (iso(0), 1.2), (iso(60), 1.2))
    assert rates(joined(source() | {"pump.csv": rate}).trace) == [1.2] * 13
