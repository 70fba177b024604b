from datetime import datetime

import pytest

from host.traces.samples import START, archive, at, contents, given, glucose, lines, marked, rates, said
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import read_trace, read_traces

HEADINGS = {
    "cgm_data_1.csv": "CGM Glucose Value (mmol/l),Serial Number",
    "bg_data_1.csv": "Glucose Value (mmol/l),Manual Reading,Serial Number",
    "alarms_data_1.csv": "Alarm/Event,Serial Number",
    "Insulin data/basal_data_1.csv": "Insulin Type,Duration (minutes),Percentage (%),Rate,"
    "Insulin Delivered (U),Serial Number",
    "Insulin data/bolus_data_1.csv": "Insulin Type,Blood Glucose Input (mmol/l),Carbs Input (g),Carbs Ratio,"
    "Insulin Delivered (U),Initial Delivery (U),Extended Delivery (U),Serial Number",
    "Insulin data/insulin_data_1.csv": "Total Bolus (U),Total Insulin (U),Total Basal (U),Serial Number",
    "Manual data/food_data_1.csv": "Name,Carbs (g),Fat,Protein,Calories,Serving Quantity,Number of Servings",
    "Manual data/manual_insulin_data_1.csv": "Name,Value,Insulin Type",
}


def export(values=(6.1,) * 13, start=START, name="FIRSTNAME", **rows):
    """Each keyword is the beginning of a file's name, and gives that file's minutes and cells."""
    rows["cgm"] = [(5 * n, f"{value},SN") for n, value in enumerate(values)]
    files = {}
    for path, headings in HEADINGS.items():
        own = rows.get(path.split("/")[-1].removesuffix("_data_1.csv"), [])
        cells = [(f"{at(minute, 0, start):%Y-%m-%d %H:%M}", text) for minute, text in own[::-1]]
        files[path] = lines(
            f"\ufeffName:{name},Date Range:2025-01-20 - 2025-01-21", f"Timestamp,{headings}", *cells
        )
    return files


PUMP = {
    "basal": [(0, "Scheduled,19,,1.2,,SN"), (20, "Suspend,10,,0.0,,SN"), (30, "Temporary,30,50,2.4,0.3,SN")],
    "bolus": [(10, "Normal,15.0,40.0,10.0,4.5,,,SN")],
    "bg": [(11, "15.0,M,SN")],
    "alarms": [(5, "Empty Cartridge Alarm (8A),SN"), (25, "Cartridge Loaded,SN")],
    "insulin": [(60, "4.5,5.2,0.7,SN")],
    "food": [(12, "Toast,40,,,,,"), (50, "Apple,15,,,,,")],
    "manual_insulin": [(40, "Tresiba,20,Long acting"), (45, "Fiasp,2,Rapid acting")],
}


def test_every_file_plays_its_own_part(joined):
    result = joined(export(**PUMP))
    trace = result.trace
    assert (trace.source, trace.glucose_unit, glucose(trace)) == ("glooko", "mmol/L", [110] * 13)
    assert rates(trace) == [0] + [1.2] * 4 + [0] * 2 + [0.6] * 6
    assert (given(trace.bolus_u), given(trace.carbs_g)) == ({2: 4.5, 9: 2}, {2: 40, 10: 15})
    assert (marked(trace.suspended), marked(trace.set_change), trace.insulin_unknown) == ([5, 6], [5], None)
    assert result.dropped["rows of bg_data_1.csv (meter readings)"] == 1


def test_a_zip_a_folder_and_loose_files_give_the_same(joined, save, tmp_path):
    whole = contents(joined(export(**PUMP)).trace)
    packed = save(archive(export(**PUMP) | {"__MACOSX/._cgm_data_1.csv": "\0"}), "zipped/export.zip")
    for paths in ([packed], [packed.parent], [tmp_path / "export"], sorted(tmp_path.glob("export/**/*.csv"))):
        assert [contents(trace) for trace in read_traces(paths)] == [whole]
    assert list(packed.parent.iterdir()) == [packed]


@pytest.mark.parametrize(
    "words",
    [
        {"Timestamp": "Zeitstempel", "CGM Glucose Value": "CGM-Glukosewert", "Suspend": "Unterbrechung"},
        {"Timestamp": "Horodatage", "Insulin Delivered": "Insuline administrée", "Date Range": "Période"},
    ],
    ids=["german", "french"],
)
def test_translations(joined, words):
    english = contents(joined(files := export(**PUMP)).trace)
    for old, new in (words | {"2025-01-20 0": "20.01.2025 0"}).items():
        files = {name: text.replace(old, new) for name, text in files.items()}
    assert contents(joined(files).trace) == english


@pytest.mark.parametrize(
    ("unit", "values", "mgdl"),
    [("mmol/l", [111.1] * 9 + [0.1, 6.1], 110), ("mg/dl", [2001] * 9 + [1, 110], 110)],
)
def test_high_and_low(read, unit, values, mgdl):
    assert glucose(read(export(values)["cgm_data_1.csv"].replace("mmol/l", unit))) == [400] * 9 + [40, mgdl]


def test_high_and_low_survive_a_copy_into_another_table(read):
    assert glucose(read(lines("time,glucose", (at(0), 21.5), (at(5), 111.1), (at(10), 0.1)))) == [
        387,
        400,
        40,
    ]


def test_an_extended_bolus_is_whole_but_its_timing_is_estimated(joined):
    trace = joined(
        export([6.1] * 37, basal=[(0, "Scheduled,180,,1,,SN")], bolus=[(0, "Extended,,,,4.8,2.4,2.4,SN")])
    ).trace
    assert given(trace.bolus_u) == {0: 2.4} | dict.fromkeys(range(1, 25), 0.1)
    assert marked(trace.basal_estimated) == marked(trace.insulin_unknown) == list(range(1, 25))


def test_automated_basal_comes_from_the_daily_total(joined):
    manual = [(0, "Scheduled,120,,0.6,,SN"), (120, "Suspend,120,,0.0,,SN")]
    files = export(
        [6.1] * 289,
        datetime(2025, 1, 20),
        basal=manual,
        bolus=[(600, "Normal,,50,,20,,,SN")],
        insulin=[(1439, "20,45.2,25.2,SN")],
    )
    trace = joined(files).trace
    assert rates(trace)[1:] == [0.6] * 24 + [0] * 24 + [1.2] * 240
    assert marked(trace.basal_estimated) == marked(trace.insulin_unknown) == list(range(49, 289))


def test_a_log_that_disagrees_with_its_total_is_doubted(joined):
    day = {"basal": [(0, "Scheduled,1440,,0.4,,SN")], "insulin": [(1439, "5,25,20,SN")]}
    assert "differs from the day's total" in said(joined(export([6.1] * 289, datetime(2025, 1, 20), **day)))


def test_basal_without_the_bolus_file_is_incomplete(joined):
    files = {name: text for name, text in export(**PUMP).items() if "cgm" in name or "basal" in name}
    result = joined(files)
    assert result.trace.insulin_unknown.all()
    assert "bolus_data_1.csv" in said(result)


def test_two_people_stay_apart_and_unnamed(save, tmp_path, caplog):
    for name, units in (("FIRSTNAME", 1), ("LASTNAME", 2)):
        save(archive(export(name=name, bolus=[(5, f"Normal,,,,{units},,,SN")])), f"clinic/{units}.zip")
    assert [trace.bolus_u.sum() for trace in read_traces([tmp_path / "clinic"])] == [1, 2]
    with pytest.raises(PumpwatchError, match="several records"):
        read_trace(tmp_path / "clinic")
    assert "STNAME" not in caplog.text.upper()


def test_a_blank_bolus_is_not_zero(joined):
    trace = joined(export(**PUMP | {"bolus": [(50, "Normal,,40,,n/a,,,SN")]})).trace
    assert marked(trace.insulin_unknown) == [10, 11, 12]
