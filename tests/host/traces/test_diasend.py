import pytest

from host.traces.samples import at, given, glucose, lines, marked, rates, said, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import ReadOptions, convert, read_trace

ENGLISH = (
    "Time,Basal Amount (U/h),Bolus Type,Bolus Volume (U),Immediate Volume (U),Extended Volume (U),"
    "Duration (min),Carbs(g),Notes,Total daily dose,Total daily basal"
)
GERMAN = (
    "Zeit,Basalmenge (IE/h),Bolustyp,Bolusmenge (IE),Sofort (IE),Verzögert (IE),Dauer (Min),KH(g),Notizen,"
    "Tagesdosis,Tagesbasal"
)


def when(minute):
    return f"{at(minute):%d/%m/%Y %H:%M}"


def sheets(
    insulin=ENGLISH, time="Time", events="Alarm/Event", titles=("Name and glucose", "Insulin use and carbs")
):
    title = [["Patient ID"], ["Name", "A name"], [], ["Date", "20/01/2025 to 20/01/2025"]]
    return {
        titles[0]: [*title, [time, "mmol/L"], [when(12), 20, "m"]],
        "CGM": [*title, [time, "mmol/L"], *([when(5 * n), 5.5] for n in range(13))],
        titles[1]: [
            insulin.split(","),
            [when(0), 1.2],
            [when(2), *[None] * 6, 40],
            [when(2), None, "Normal", 4.5],
            [when(10), None, "Combination", 3, 1, 2, 10],
            [when(25), None, "Normal", 20, *[None] * 4, "Lantus"],
            [when(30), 0],
            [when(40), 2.4],
            [when(50), None, "Combination", 1, None, None, 10, None, "Combination unknown"],
        ],
        "Settings": [["Target", "mmol/L"], ["00:00", 6]],
        "Alarms": [
            [time, events],
            [when(40), "Resumed"],
            [when(39), "Cartridge loaded"],
            [when(30), "Suspended"],
            [when(29), "Occlusion alarm"],
            [when(5), "Low cartridge"],
        ],
    }


@pytest.mark.parametrize(
    ("suffix", "content", "options"),
    [
        (".xls", sheets(), {}),
        (".xlsx", sheets(), {"sheet": "CGM"}),
        (".xlsx", sheets(GERMAN, "Zeit", "Alarm/Ereignis", ("Name und Glukose", "Insulin und KH")), {}),
    ],
)
def test_a_workbook(workbook, tmp_path, suffix, content, options):
    result = convert(workbook(content, suffix), tmp_path / "trace.csv", ReadOptions(**options))
    trace = result.trace
    assert (trace.source, glucose(trace), given(trace.carbs_g)) == ("diasend", [99] * 13, {1: 40})
    assert given(trace.bolus_u) == {1: 4.5, 2: 1, 3: 1, 4: 1, 11: 0.5, 12: 0.5}
    assert rates(trace)[1:] == [*[1.2] * 6, 0, 0, *[2.4] * 4]
    assert [marked(trace.suspended), marked(trace.set_change), marked(trace.occlusion_alarm)] == [
        [7, 8],
        [8],
        [6],
    ]
    assert marked(trace.basal_estimated) == [11, 12]
    assert result.dropped["events named 'Low cartridge'"] == result.dropped["meter readings"] == 1


def test_sheets_that_were_edited(workbook, tmp_path):
    content = sheets()
    content["CGM"] = [row[::-1] for row in content["CGM"]]
    content["Insulin use and carbs"] = [row[:2] + row[3:] for row in content["Insulin use and carbs"]]
    content["Pen"] = [["Time", "Dose"], [when(3), 2]]
    result = convert(workbook(content), tmp_path / "trace.csv")
    assert (glucose(result.trace), result.trace.bolus_u.sum()) == ([99] * 13, 8.5)
    assert "'Pen' has times under unknown headings" in said(result)


def test_sheets_that_were_saved_as_csv(joined):
    trace = joined(
        {
            "cgm.csv": series("Time,mmol/L", [5.5, 5.6, 5.7]),
            "insulin.csv": lines(ENGLISH, (at(0), 1.2, *[""] * 9), (at(4), "", "Normal", 2, *[""] * 7)),
            "alarms.csv": lines(
                "Time,Alarm/Event", (at(1), "Empty reservoir hazard alarm"), (at(9), "Activation")
            ),
        }
    ).trace
    assert (given(trace.bolus_u), rates(trace)[1:]) == ({1: 2}, [1.2, 1.2])
    assert (marked(trace.reservoir_empty), trace.occlusion_alarm, marked(trace.set_change)) == (
        [1],
        None,
        [2],
    )


def test_any_table_as_xls_and_one_that_is_cut_off(workbook, save):
    path = workbook({"A": [["time", "sg"], [at(0), 100], [at(5), 101]]}, ".xls")
    trace = read_trace(path)
    assert (trace.iso_time(1), glucose(trace)) == ("2025-01-20T08:05:00", [100, 101])
    with pytest.raises(PumpwatchError, match="Save it"):
        read_trace(save(path.read_bytes()[:700], "cut.xls"))
