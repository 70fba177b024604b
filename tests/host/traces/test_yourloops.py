import pytest

from host.traces.samples import at, given, glucose, lines, marked, rates, said


def log(headings, *rows):
    return lines(
        f"timestamp,timezoneOffSet,{headings}",
        *((f"{at(minute).isoformat()}Z", 60, cells) for minute, cells in rows),
    )


def export(milliseconds="600000"):
    return {
        "cbg.csv": log("value,units,cgmModel", *((5 * n, "100,mg/dL,G6") for n in range(5))),
        "basal.csv": log(
            "duration_in_milliseconds,rate,deliveryType",
            (0, f"{milliseconds},1.2,automated"),
            (10, f"{milliseconds},0.6,scheduled"),
        ),
        "bolus.csv": log(
            "type,delivered,required,insulinOnBoard", (2, "normal,4,4.5,1"), (12, "biphasic,1,1,4")
        ),
        "meals.csv": log("carbsValue,carbUnit,bolus.type,bolus.delivered", (2, "40,grams,normal,4")),
        "rescuecarbs.csv": log("confirmedCarbs,confirmedCarbsUnits,recommendedCarbs", (18, "15,grams,20")),
        "alarms.csv": log(
            "type,level,code",
            (6, "handset,alarm,41004"),
            (11, "handset,alarm,51002"),
            (16, "handset,alert,10113"),
        ),
        "settings_security_basals.csv": log("rate,start", (0, "5,0")),
        "settings_pump.csv": "expirationDate,manufacturer,name,swVersion,serialNumber\n2030-01-01,A,B,1,2\n",
    }


@pytest.mark.parametrize("milliseconds", ["600000", '"600,000"'])
def test_an_export(joined, milliseconds):
    result = joined(export(milliseconds))
    trace = result.trace
    assert (trace.source, trace.iso_time(0), glucose(trace)) == (
        "yourloops",
        "2025-01-20T09:00:00+01:00",
        [100] * 5,
    )
    assert (given(trace.bolus_u), given(trace.carbs_g)) == ({1: 4, 3: 1}, {1: 40, 4: 15})
    assert rates(trace)[1:] == [1.2, 1.2, 0.6, 0.6]
    assert (marked(trace.occlusion_alarm), marked(trace.reservoir_empty)) == ([2], [3])
    assert result.dropped["events named 'alarm 10113'"] == 1
    assert not result.warnings


@pytest.mark.parametrize("left", [{}, {"bolus.csv": log("type,delivered,required")}])
def test_without_its_boluses_insulin_is_unknown(joined, left):
    result = joined({name: text for name, text in export().items() if name != "bolus.csv"} | left)
    assert result.trace.insulin_unknown.all()
    assert "Add bolus.csv" in said(result)
