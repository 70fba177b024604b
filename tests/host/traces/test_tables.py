import gzip
from datetime import UTC, date, datetime, time

import pytest

from host.traces.samples import at, contents, given, glucose, lines, marked, rates, said, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import ReadOptions, convert, read_trace

CLEAN = series(
    "Time,Glucose (mg/dL),Basal (U/h),Bolus (U),Carbs (g),Note",
    ["100,0.9,,,café", "110,0.9,4.25,55,", ",1.2,,,", "130,1.2,0.5,,"],
)


def test_the_clean_table(read):
    trace = read(CLEAN)
    assert trace.iso_time(0) == "2025-01-20T08:00:00"
    assert glucose(trace) == [100, 110, None, 130]
    assert rates(trace) == [0.9, 0.9, 0.9, 1.2]
    assert (given(trace.bolus_u), given(trace.carbs_g)) == ({1: 4.25, 3: 0.5}, {1: 55})
    assert trace.insulin_unknown is None


SAVED_AS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "upper": CLEAN.upper(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,,\n"),
    "titles": "Date,Glucose report\nFIRSTNAME LASTNAME,1990-01-31\n\n" + CLEAN,
    "footer": CLEAN + "Total,,,4.75,55,\n",
    "joined": CLEAN + CLEAN,
    "units in cells": CLEAN.replace("4.25", "4.25 U").replace("110", "110 mg/dL"),
    "words for blank": CLEAN.replace(",,,", ",N/A,-,"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_any_way_of_saving_gives_the_same(read, form):
    assert contents(read(SAVED_AS[form])) == contents(read(CLEAN))


def test_headings_in_a_cyrillic_code_page(read):
    text = series("Время,Глюкоза (ммоль/л),Примечание", ["5.5,завтрак дома", "6.0,"])
    assert glucose(read(text.encode("cp1251"))) == [99, 108]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        '"%a, %B %d, %Y %I:%M:%S %p"',
        "%Y%m%dT%H%M%S",
        "%H:%M %d/%m/%Y",
        "%d.%m.%Y %H.%M",
    ],
)
def test_date_spellings(read, spelling):
    moments = [at(minutes) for minutes in range(230, 310, 5)]
    trace = read(lines("time,cgm", *((moment.strftime(spelling), 100) for moment in moments)))
    assert trace.time.tolist() == moments


@pytest.mark.parametrize("per_second", [1, 1000])
def test_unix_time_is_utc(read, per_second):
    trace = read(lines("timestamp,sg", (int(at(0).replace(tzinfo=UTC).timestamp()) * per_second, 100)))
    assert trace.iso_time(0) == "2025-01-20T08:00:00+00:00"


def test_spreadsheet_days_are_local(read):
    assert read("time,sg\n45677.333333333,100\n").iso_time(0) == "2025-01-20T08:00:00"


def test_date_and_time_in_two_columns(read):
    trace = read("Datum;Uhrzeit;Glukose\n03.02.2025;23:55;5,5\n04.02.2025;00:00;6\n;00:05;6,5\n")
    assert (trace.iso_time(-1), glucose(trace)) == ("2025-02-04T00:05:00", [99, 108, 117])


def test_day_and_month_are_asked_for_only_when_nothing_tells(read):
    one_day = "time,sg\n03/02/2025 23:50,100\n03/02/2025 23:55,101\n"
    with pytest.raises(PumpwatchError, match=r"03/02/2025.*--date-order"):
        read(one_day)
    assert read(one_day, date_order="mdy").iso_time(0).startswith("2025-03-02")
    assert read(one_day + "04/02/2025 00:00,102\n").iso_time(0).startswith("2025-02-03")
    assert read(one_day + "03/03/2025 00:00,102\n").iso_time(0).startswith("2025-03-02")


@pytest.mark.parametrize("cell", ["2025-02-30T08:05:00", "2025-01-20T25:05:00", "2025-01-20 08:05 CST"])
def test_a_bad_time_names_its_line(read, cell):
    with pytest.raises(PumpwatchError, match=r"line 3: .*not a date"):
        read(lines("time,sg", "2025-01-20T08:00:00,100", (cell, 101)))


def test_low_high_and_error_codes(converted):
    result = converted(series("time,sg", [100, "Low", "HIGH", 0, 9, 10, "ERR", 35, 120]))
    assert glucose(result.trace) == [100, 40, 400, None, None, None, None, 35, 120]
    assert sorted(result.dropped.values()) == [1, 3]


def test_nine_and_ten_are_glucose_in_mmol(read):
    assert glucose(read(series("time,glucose", [8.5, 9, 10, 0, "High"]))) == [153, 162, 180, None, 400]


def test_glucose_units_that_cannot_be_told(read):
    with pytest.raises(PumpwatchError, match="--glucose-unit"):
        read(series("time,glucose", [9, 10, 9]))
    assert glucose(read(series("time,glucose", [9, 10]), glucose_unit="mmol")) == [162, 180]
    with pytest.raises(PumpwatchError, match="partly in mmol/L"):
        read(series("time,glucose", [5.5, 5.6, 5.7, 100, 101, 102]))
    assert glucose(read(series("time,glucose,unit", ["5.5,mmol/L", "101,mg/dL"]))) == [99, 101]


@pytest.mark.parametrize(
    ("heading", "value"),
    [("basal_rate", 1.2), ("Basal U/hr", 1.2), ("basal (U)", 0.1), ("basal", 1.2), ("basal", 0.1)],
)
def test_basal_rate_or_amount(read, heading, value):
    assert rates(read(series(f"time,sg,bolus,{heading}", [f"100,0,{value}"] * 4))) == [1.2] * 4


def test_basal_that_could_be_either_is_refused(read):
    with pytest.raises(PumpwatchError, match="--basal-unit"):
        read(series("time,sg,bolus,basal", ["100,0,0.3"] * 4))


def test_a_rate_holds_until_the_next(read):
    trace = read(series("time,sg,bolus,basal rate", ["100,,", "100,,0.6", "100,,", "100,,0", "100,,"]))
    assert rates(trace) == [0, 0, 0.6, 0.6, 0]
    assert given(trace.insulin_unknown) == {0: 1, 1: 1}


def test_column_mapping(read):
    text = series("k,a,b,c", ["100,1,2", "110,,0.5"])
    with pytest.raises(PumpwatchError, match="--column time=HEADING --column glucose=HEADING"):
        read(text)
    trace = read(text, columns={"time": "K", "glucose": "a", "bolus": "b+c"})
    assert (glucose(trace), given(trace.bolus_u)) == ([100, 110], {0: 3, 1: 0.5})
    with pytest.raises(PumpwatchError, match="no column 'z'"):
        read(text, columns={"time": "k", "glucose": "z"})


def test_look_alike_columns_are_not_taken(read):
    headings = "time,BG target,Meter glucose,Sensor glucose,Insulin on board,Carb ratio,Bolus type,Bolus"
    trace = read(series(headings, ["90,200,100,3,10,normal,1"]))
    assert (glucose(trace), trace.bolus_u.sum(), trace.carbs_g.sum()) == ([100], 1, 0)


@pytest.mark.parametrize(
    ("headings", "cells", "message"),
    [
        ("time,sg,meal bolus,correction bolus", ["100,1,1"], "bolus=meal bolus\\+correction bolus"),
        ("time,sg,patient id", ["100,1", "100,2"], "several people"),
        ("time,sg,bolus (mU)", ["100,500"], "not in U"),
        ("time,sg,insulin", ["100,0.02"] * 3, "amount or a rate"),
        ("time,sg,bolus", ["100,1,5"], "decimal commas"),
        ("time,sg,note", ['100,"open', "101,", "102,"], "unclosed quote"),
        ("time,sg", [], "no rows"),
        ("time,bolus", [1], "no sensor glucose"),
    ],
)
def test_tables_that_could_be_misread_are_refused(read, headings, cells, message):
    with pytest.raises(PumpwatchError, match=message):
        read(series(headings, cells))


def test_an_impossible_bolus_leaves_insulin_unknown(converted):
    result = converted(series("time,sg,basal (U),bolus", ["100,0.1,", "100,0.1,425", "100,0.1,"]))
    assert result.dropped == {"impossible boluses": 1}
    assert result.trace.insulin_unknown.tolist() == [False, True, True]


def test_meter_rows_are_not_the_sensor(read):
    assert glucose(read(series("time,type,glucose", ["cgm,100", "Calibration,180", "cgm,102"]))) == [
        100,
        None,
        102,
    ]


def test_an_unread_dose_column_is_pointed_out(read, caplog):
    read(series("time,sg,basal rate,bolus,Temp basal percent", ["100,1,0,50"]))
    assert "'Temp basal percent' was not read" in caplog.text


def test_sections_with_their_own_headings(read):
    doses = lines("# TREATMENTS", "Time,Event Type,Insulin (U),Carbs (g)", (at(7), "Meal", 2.5, 40))
    trace = read("# ENTRIES\n" + series("Time,Glucose (mg/dL)", [100] * 120) + doses)
    assert (glucose(trace), given(trace.bolus_u), given(trace.carbs_g)) == ([100] * 120, {2: 2.5}, {2: 40})


def test_a_json_list_is_a_table(read):
    assert glucose(read([{"time": str(at(5 * n)), "glucose": 100 + n} for n in range(2)])) == [100, 101]


def test_a_workbook_with_titles_and_a_sheet_of_doses(workbook):
    sensor = [["Export"], [], ["Date", "Time", "Glucose (mmol/L)"]]
    sensor += [[date(2025, 1, 20), time(8, 5 * n), 5.5 + n] for n in range(3)]
    path = workbook({"About": [["FIRSTNAME"]], "CGM": sensor, "Pump": [["Time", "Bolus"], [at(7), 2.5]]})
    trace = read_trace(path)
    assert (trace.iso_time(0), glucose(trace)) == ("2025-01-20T08:00:00", [99, 117, 135])
    assert given(trace.bolus_u) == {2: 2.5}


def test_two_sheets_of_glucose_need_a_choice(workbook):
    path = workbook({name: [["time", "sg"], [at(0), mgdl]] for name, mgdl in (("A", 100), ("B", 200))})
    with pytest.raises(PumpwatchError, match="--sheet"):
        read_trace(path)
    assert glucose(read_trace(path, ReadOptions(sheet="b"))) == [200]


def test_formulas_without_results_are_refused(workbook):
    with pytest.raises(PumpwatchError, match="formulas"):
        read_trace(workbook({"A": [["time", "sg", "bolus"], [at(0), 100, "=1+1"]]}))


@pytest.mark.parametrize(("values", "unit"), [([5.5, 6.1], "mmol/L"), ([100, 110], "mg/dL")])
def test_a_trace_knows_the_unit_of_its_input(read, values, unit):
    assert read(series("time,glucose", values)).rows(1).glucose_unit == unit


@pytest.mark.parametrize("blank", ["", "n/a"])
@pytest.mark.parametrize(
    ("headings", "value", "unknown"),
    [
        ("glucose_mgdl,bolus_u,basal_u", 0.1, [4, 5]),
        ("sg,bolus,basal (U)", 0.1, [4, 5]),
        ("sg,bolus,basal (U/h)", 1.2, [5, 6]),
    ],
    ids=["trace", "amounts", "rates"],
)
def test_a_blank_basal_is_unknown(read, headings, value, unknown, blank):
    trace = read(series(f"time,{headings}", [f"100,0,{blank if n in (4, 5) else value}" for n in range(10)]))
    assert (marked(trace.insulin_unknown), trace.basal_estimated) == (unknown, None)


def test_a_row_for_a_meal_between_basal_rows_is_no_blank(read):
    assert (
        read(series("time,sg,bolus,basal (U)", ["100,,0.1"] * 4) + lines((at(7), "", 3, ""))).insulin_unknown
        is None
    )


def test_a_rate_that_is_small_enough_to_be_an_amount_is_doubted(converted):
    assert "--basal-unit U" in said(converted(series("time,sg,bolus,basal_rate", ["100,0,0.075"] * 4)))


@pytest.mark.parametrize("minutes", [[12], [12, 100, 230]])
def test_a_bolus_log_s_meter_column_is_not_the_sensor(joined, minutes):
    log = lines("time,BG (mg/dL),bolus", *((at(minute), 250, 2 + minute / 100) for minute in minutes))
    result = joined({"cgm.csv": series("time,glucose", [100] * 48), "log.csv": log})
    assert glucose(result.trace) == [100] * 48
    assert result.dropped == {"meter readings under 'BG (mg/dL)' in log.csv": len(minutes)}


@pytest.mark.parametrize(
    "totals",
    [
        "time,Total Bolus (U),Total Basal (U)\n2025-01-20 23:59,20,28.8\n",
        "date,bolus,basal\n2025-01-20,20,28.8\n",
        "date,Daily bolus,Daily basal\n2025-01-20,20,28.8\n",
    ],
)
def test_daily_totals_are_no_doses_but_estimate_a_missing_basal(joined, totals):
    log = series("time,sg,bolus", ["100,", "100,20"] + ["100,"] * 287, start=datetime(2025, 1, 20))
    result = joined({"log.csv": log, "days.csv": totals})
    assert (given(result.trace.bolus_u), rates(result.trace)[1:]) == ({1: 20}, [1.2] * 288)
    assert result.trace.basal_estimated[1:].all()
    assert "days.csv has a row a day" in said(result)


def test_a_suspend_stops_a_table_s_rate(read):
    assert rates(
        read(series("time,sg,bolus,basal rate,suspended", [f"100,0,1.2,{n}" for n in (0, 1, 0, 0)]))
    ) == [1.2, 1.2, 0, 1.2]


def test_marks_in_any_table(read):
    trace = read(series("time,sg,Sensor change,Pump suspended", ["100,,no", "100,x,no", "100,,yes"]))
    assert (marked(trace.new_sensor), marked(trace.suspended)) == ([1], [2])


def test_the_choice_of_a_sheet_is_only_among_glucose(workbook, tmp_path):
    path = workbook(
        {
            "Libre": [["time", "sg"], [at(0), 200]],
            "Dexcom": [["time", "sg"], [at(0), 100], [at(5), 101]],
            "Pump": [["time", "glucose", "basal (U/h)"], [at(0), 300, 1.2]],
            "Meals": [["time", "bolus", "carbs"], [at(2), 4, 40]],
        }
    )
    result = convert(path, tmp_path / "trace.csv", ReadOptions(sheet="dexcom"))
    trace = result.trace
    assert (glucose(trace), rates(trace), given(trace.bolus_u)) == ([100, 101], [1.2, 1.2], {1: 4})
    assert list(result.dropped) == [
        "the sheet 'Libre', which was not chosen",
        "the glucose of the sheet 'Pump', which was not chosen",
    ]


def test_another_persons_sheet_gives_no_doses(workbook, caplog):
    path = workbook(
        {name: [["time", "sg", "bolus"], [at(0), 100, units]] for name, units in (("A", 1), ("B", 2))}
    )
    assert given(read_trace(path, ReadOptions(sheet="B")).bolus_u) == {0: 2}
    assert "doses of the sheet 'A' were left out" in caplog.text
