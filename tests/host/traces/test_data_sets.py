"""Public data sets, laid out as their publishers do."""

from datetime import UTC, datetime

import pytest

from host.traces.samples import archive, at, given, glucose, lines, marked, rates, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import ReadOptions, convert, read_trace, read_traces

AZT1D = series(
    "EventDateTime,DeviceMode,BolusType,Basal,CorrectionDelivered,TotalBolusInsulinDelivered,FoodDelivered,CarbSize,CGM",
    [",,,,,,,100", ",,,,,,,101", ",Standard,1.2,1,4,3,40,102", ",,2400.0,,,,,103", ",,2.4,,,,,104"],
)


def test_azt1d(save):
    files = {f"AZT1D 2025/CGM Records/Subject {n}/Subject {n}.csv": AZT1D for n in (1, 14)}
    path = save(archive(files | {"AZT1D 2025/README.txt": "Real-world data, 25 people"}), "AZT1D.zip")
    first, second = read_traces([path])
    assert (first.name, first.group, second.label) == ("azt1d-01", "azt1d-01", "azt1d-14")
    assert (rates(first), marked(first.insulin_unknown)) == ([0, 0, 0, 1.2, 2.4], [0, 1, 2])
    assert (given(first.bolus_u), given(first.carbs_g)) == ({2: 4}, {2: 40})


def test_two_subjects_are_not_joined_and_one_keeps_their_name(save, tmp_path):
    paths = [save(AZT1D, f"Subject {n}.csv") for n in (1, 2)]
    with pytest.raises(PumpwatchError, match="azt1d-01 and azt1d-02"):
        convert(paths, tmp_path / "trace.csv")
    convert(paths[1], tmp_path / "trace.csv")
    assert read_trace(tmp_path / "trace.csv").group == "azt1d-02"


@pytest.mark.parametrize("nested", [False, True], ids=["one folder", "the publisher's folders"])
def test_t1d_uom(save, tmp_path, nested):
    for person, basal in ((2301, "1.2,R"), (2302, "20,L")):
        files = {
            "Glucose Data/UoMGlucose": lines(
                "bg_ts,value", *(f"05/02/2024 08:{5 * n:02},6.1" for n in range(3))
            ),
            "Insulin Data/Basal Data/UoMBasal": lines(
                "basal_ts,basal_dose,insulin_kind", f"05/02/2024 08:00,{basal}"
            ),
            "Insulin Data/Bolus Data/UoMBolus": f"bolus_ts,bolus_dose\n05/02/2024 08:04,{person % 10}\n",
            "Nutrition Data/UoMNutrition": "meal_ts,carbs_g\n05/02/2024 08:05,30\n05/02/2024,9\n",
            "Sleep Data/UoMsleep": "sleep_ts,heart_rate\n05/02/2024 08:00,60\n",
        }
        for name, text in files.items():
            save(text, f"Dataset/{name if nested else name.split('/')[-1]}{person}.csv")
    pump, pen = read_traces([tmp_path / "Dataset"])
    assert (pump.name, pump.group, pen.name) == ("uom-2301", "uom-2301", "uom-2302")
    assert (pump.iso_time(0), glucose(pump), rates(pump)) == ("2024-02-05T08:00:00", [110] * 3, [0, 1.2, 1.2])
    assert (given(pump.bolus_u), given(pen.bolus_u), given(pump.carbs_g)) == ({1: 1}, {1: 2}, {1: 30})
    assert (pen.basal_u.sum(), pen.insulin_unknown.all()) == (0, True)


def test_glucose_ml(save, tmp_path, caplog):
    readings = series("timestamp,glucose_value_mg_dl", [100.5, 110])
    files = {
        "BrisT1D-Open-extracted-glucose-files/P02.csv": readings,
        "BrisT1D-Open_metadata.csv": "person_id,glucose_level_record_count,count_days_with_CGM_data\n",
    }
    for name, text in (
        files | {"copy.zip": archive(files), "AZT1D-extracted-glucose-files/7.csv": readings}
    ).items():
        save(text, f"collection/{name}")
    traces = list(read_traces([tmp_path / "collection"]))
    assert [(trace.group, glucose(trace)) for trace in traces] == [
        (n, [100.5, 110]) for n in ("azt1d-07", "brist1d-p02")
    ]
    assert "brist1d-p02 was read already" in caplog.text


def ohio(first, **lists):
    def events(rows):
        def spelled(key, value):
            return f'{key}="{at(value):%d-%m-%Y %H:%M:%S}"' if key.startswith("ts") else f'{key}="{value}"'

        return "".join(f"<event {' '.join(spelled(*pair) for pair in row.items())}/>" for row in rows)

    lists["glucose_level"] = [{"ts": first + 5 * n, "value": 100} for n in range(4)]
    content = "".join(f"<{name}>{events(rows)}</{name}>" for name, rows in lists.items())
    return f'<patient id="559">{content}</patient>'


def test_ohio_joins_a_person_s_two_files(save, tmp_path):
    training = ohio(
        0,
        finger_stick=[{"ts": 2, "value": 250}],
        basal=[{"ts": 0, "value": 1.2}],
        temp_basal=[{"ts_begin": 5, "ts_end": 15, "value": 0}],
        bolus=[{"ts_begin": 5, "ts_end": 5, "type": "normal", "dose": 4, "bwz_carb_input": 45}],
        meal=[{"ts": 10, "carbs": 40}],
    )
    save(training, "ohio/train/559-ws-training.xml")
    save(
        ohio(20, bolus=[{"ts_begin": 20, "ts_end": 30, "type": "square", "dose": 2}]),
        "ohio/test/559-ws-testing.xml",
    )
    (trace,) = read_traces([tmp_path / "ohio"])
    assert (trace.group, glucose(trace), rates(trace)) == (
        "ohiot1dm-559",
        [100] * 8,
        [0, 1.2, 0, 0] + [1.2] * 4,
    )
    assert (given(trace.bolus_u), given(trace.carbs_g)) == ({1: 4, 5: 1, 6: 1}, {2: 40})
    assert marked(trace.suspended) == [2, 3]


@pytest.mark.parametrize("year", [1900, 1961, 2150, 2310])
@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "milliseconds"])
def test_dates_that_were_shifted_for_privacy(save, tmp_path, year, spelling):
    moments = [at(5 * n, 0, datetime(year, 1, 20, 8)) for n in range(4)]
    cells = [
        m.strftime(spelling) if "%" in spelling else int(m.replace(tzinfo=UTC).timestamp() * 1000)
        for m in moments
    ]
    path = save(lines("time,sg", *((cell, 100) for cell in cells)))
    convert(path, tmp_path / "trace.csv", ReadOptions(timezone="Europe/London"))
    assert read_trace(tmp_path / "trace.csv").time.tolist() == moments
