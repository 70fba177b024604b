"""What a reader says: its doubts about a finished trace, and advice that works when it is followed."""

import re
import shlex

import pytest

from host.traces.samples import at, given, glucose, lines, said, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import read_trace

TRACE = "time,glucose_mgdl,basal_u,bolus_u,carbs_g"


def day(basal_u, bolus_u, carbs_g=50):
    meals = (20, 100, 200)
    return series(
        TRACE, [f"100,{basal_u},{bolus_u * (n in meals)},{carbs_g * (n in meals)}" for n in range(288)]
    )


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (day(0.07, 7), ""),
        (day(0.01, 1), ""),
        (day(0.006, 7), "1.7 U a day, which is implausibly little for boluses of 21.0"),
        (day(0.5, 2), "144.0 U a day, which is implausibly much"),
        (day(0.07, 7, 5), "portions"),
    ],
    ids=["adult", "child", "a twelfth", "twelve times", "portions"],
)
def test_daily_amounts_are_checked(converted, text, doubt):
    warnings = said(converted(text))
    assert doubt in warnings if doubt else not warnings


def test_a_dose_from_two_uploaders_counts_once(converted):
    log = lines("time,sg,bolus,source", (at(0), "100,4.53,pump"), (at(3), ",4.5,app"), (at(5), "100,,pump"))
    result = converted(log)
    assert given(result.trace.bolus_u) == {0: 4.53}
    assert "two uploaders" in said(result)


@pytest.mark.parametrize(
    ("minutes", "second", "doubt"), [(10, "pump", "within 15 minutes"), (120, "app", "2 h later")]
)
def test_doses_that_may_be_doubled_are_kept_and_named(converted, minutes, second, doubt):
    doses = [
        (at(300 * n + late), "", 3 + n, by) for n in range(2) for late, by in ((0, "pump"), (minutes, second))
    ]
    result = converted(lines("time,sg,bolus,source", (at(0), 100, "", ""), *doses))
    assert result.trace.bolus_u.sum() == 14
    assert doubt in said(result)


def test_a_doubled_dose_in_a_trace_is_named(read, caplog):
    read(series(TRACE, ["100,0.1,4.5,40", "100,0.1,4.5,40", "100,0.1,0,0"]))
    assert "logged one dose twice" in caplog.text


REFUSED = {
    "two bolus columns": ("time,sg,Bolus note,Ann's meal bolus,correction bolus", ["100,big,1,2"], 3),
    "text and long-acting": (
        "time,sg,insulin used,insulin a,insulin b,Lantus insulin",
        ["100,Fiasp,1,2,20"],
        3,
    ),
    "one insulin column": ("time,sg,insulin", ["100,0.5"] * 4, 2),
    "a rate as insulin": ("time,sg,insulin (U/h)", ["100,0.9"] * 4, 0),
    "basal of either kind": ("time,sg,bolus,basal", ["100,1,0.3", "100,,0.3"], 1),
    "another unit": ("time,sg,bolus (mU)", ["100,500"], 0),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_advice_works_when_it_is_pasted(cli, save, tmp_path, kind):
    headings, cells, bolus_u = REFUSED[kind]
    other = save(lines("time,carbs", (at(0), 30)), "meals.csv")
    command = ["convert", save(series(headings, cells)), other, "-o", tmp_path / "trace.csv"]
    code, _, err = cli(*command)
    advice = re.search(r"--column (?!\w+=HEADING)(?:'.*?'(?=[ .])|\w+=\w*)|--basal-unit U", err)
    assert code == 2
    assert cli(*command, *shlex.split(advice[0]))[0] == 0
    assert read_trace(tmp_path / "trace.csv").bolus_u.sum() == bolus_u


@pytest.mark.parametrize(
    ("values", "wrong", "right"), [([5.5, 6.1], "mg/dL", "mmol/L"), ([99, 110], "mmol/L", "mg/dL")]
)
@pytest.mark.parametrize("heading", ["glucose", "glucose_mgdl"])
def test_a_wrong_glucose_unit_says_so(read, values, wrong, right, heading):
    text = series(f"time,{heading}", values)
    with pytest.raises(PumpwatchError, match=f"Give --glucose-unit {right}"):
        read(text, glucose_unit=wrong)
    assert glucose(read(text, glucose_unit=right)) == [99, 110]


def test_a_column_can_be_named_for_one_file(cli, save, tmp_path):
    sensor, pump = (
        save(series("time,value", [100, 110]), "cgm.csv"),
        save(series("time,value", [2]), "Pump.csv"),
    )
    command = ["convert", sensor, pump, "-o", tmp_path / "trace.csv", "--column", "cgm.csv:glucose=value"]
    assert cli(*command, "--column", "Pump.csv:bolus=value")[0] == 0
    trace = read_trace(tmp_path / "trace.csv")
    assert (glucose(trace), given(trace.bolus_u)) == ([100, 110], {0: 2})
    assert "no input has that name" in cli(*command, "--column", "pmup.csv:bolus=value")[2]


def test_a_column_that_no_file_has_is_refused(read):
    with pytest.raises(PumpwatchError, match="no column 'dsoe'"):
        read(series("time,sg,dose", ["100,1"]), columns={"bolus": "dsoe"})


def test_every_unread_column_of_doses_is_named(converted):
    result = converted(
        series("time,sg,bolus,Rate,Pen dose,Long-acting insulin,Heart rate,Carb ratio", ["100,1,1,2,20,60,9"])
    )
    assert re.findall(r"column '(.*?)'", said(result)) == ["Rate", "Pen dose", "Long-acting insulin"]
    assert "'Long-acting insulin' was not read. A trace holds no long-acting" in said(result)
