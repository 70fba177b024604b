import json
from datetime import UTC, datetime

import pytest

from host.traces.samples import START, at, contents, given, glucose, lines, marked, rates
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import ReadOptions, read_trace, read_traces


def entries(count=13, start=START):
    moments = [at(5 * n, 0, start).replace(tzinfo=UTC) for n in range(count)]
    return [{"type": "sgv", "sgv": 100, "date": moment.timestamp() * 1000} for moment in moments[::-1]]


def schedule(*steps, zone="UTC"):
    return {"timezone": zone, "units": "mmol", "basal": [{"time": t, "value": rate} for t, rate in steps]}


def profile(main=None, since="2020-01-01T00:00:00Z", **others):
    store = {"Main": main or schedule(("00:00", 1.2)), **others}
    return {"defaultProfile": "Main", "startDate": since, "store": store}


def event(minute, kind, **fields):
    return {"eventType": kind, "created_at": f"{at(minute).isoformat()}.000Z", **fields}


@pytest.fixture
def site(save):
    def download(*treatments, profiles=None, readings=None):
        save(readings or entries(), "site/a.json")
        save([profile()] if profiles is None else profiles, "site/b.json")
        return read_trace(save(list(treatments[::-1]), "site/c.json").parent)

    return download


def test_later_temp_basals_cut_earlier_ones(site):
    trace = site(
        event(0, "Temp Basal", absolute=2.4, duration=60),
        event(10, "Temp Basal", rate=0, duration=10),
        event(30, "Temp Basal", percent=-50, duration=30),
        event(40, "Temp Basal", duration=0),
        event(50, "Temp Basal", duration=0),
        event(50, "Temp Basal", percent=50, duration=7, durationInMilliseconds=450_000),
    )
    assert rates(trace) == [0, 2.4, 2.4, 0, 0, 1.2, 1.2, 0.6, 0.6, 1.2, 1.2, 1.8, 1.5]
    assert trace.insulin_unknown is None


def test_a_percent_temp_follows_the_schedule_in_its_zone(site):
    loop = profile(schedule(("00:00", "1"), ("10:10", "2"), zone="ETC/GMT-2"))
    trace = site(event(5, "Temp Basal", percent=-50, duration=10), profiles=[loop])
    assert (trace.iso_time(0), rates(trace)[:5]) == ("2025-01-20T10:00:00+02:00", [0, 1, 0.5, 1, 2])


@pytest.mark.parametrize(
    ("start", "fast_rows"), [(datetime(2024, 10, 26, 22), 24), (datetime(2025, 3, 29, 22), 0)]
)
def test_the_schedule_follows_both_clock_changes(site, start, fast_rows):
    rome = profile(schedule(("00:00", 1), ("02:00", 3), ("03:00", 1), zone="Europe/Rome"))
    trace = site(profiles=[rome], readings=entries(72, start))
    assert (len(trace), rates(trace).count(3), rates(trace).count(1)) == (72, fast_rows, 71 - fast_rows)


@pytest.mark.parametrize(
    "treatments",
    [
        [event(10, "Suspend Pump"), event(25, "Resume Pump")],
        [event(10, "Note", notes="PumpSuspend"), event(25, "Note", notes="PumpResume")],
        [event(10, "Suspend Pump", duration=15)],
        [event(10, "Suspend Pump"), event(25, "Correction Bolus", insulin=1)],
        [event(10, "Temp Basal", type="PUMP_SUSPEND", percent=-100, duration=15)],
        [event(10, "Temp Basal", reason="suspend", rate=0, duration=30), event(25, "Temp Basal", duration=0)],
    ],
)
def test_suspends(site, treatments):
    trace = site(*treatments)
    assert (rates(trace)[:7], marked(trace.suspended)) == ([0, 1.2, 1.2, 0, 0, 0, 1.2], [3, 4, 5])


def test_profiles_and_switches_take_turns(site):
    profiles = [
        profile(schedule(("00:00", 3)), f"{at(50).isoformat()}Z"),
        profile(Sport=schedule(("00:00", 0.6))),
    ]
    trace = site(
        event(10, "Profile Switch", profile="Sport"),
        event(20, "Profile Switch", profile="Main (150%)", percentage=150, duration=10),
        profiles=profiles,
    )
    assert rates(trace) == [0, 1.2, 1.2, 0.6, 0.6, 1.8, 1.8, 0.6, 0.6, 0.6, 0.6, 3, 3]


def test_androidaps_profiles_are_scaled_once(site):
    plain, scaled = (json.dumps(schedule(("00:00", rate))) for rate in (1, 1.5))
    trace = site(
        event(-10, "Profile Switch", profile="A", profileJson=plain, percentage=150, duration=0),
        event(20, "Note", profileJson=scaled, originalCustomizedName="A (150%)", originalPercentage=150),
        profiles=[],
    )
    assert rates(trace) == [1.5] * 13


def test_a_switch_to_a_missing_profile_is_unknown(site, caplog):
    trace = site(event(5, "Bolus", insulin=1), event(30, "Profile Switch", profile="FIRSTNAME"))
    assert trace.insulin_unknown.tolist() == [False] * 7 + [True] * 6
    assert "FIRSTNAME" not in caplog.text


def test_boluses_and_carbs(site):
    trace = site(
        event(4, "Meal Bolus", insulin="3", carbs=40),
        event(4, "Meal Bolus", insulin=3, carbs=40, _id="again"),
        event(10, "SMB", insulin=0.1, carbs=None, duration=1),
        event(15, "Correction Bolus", insulin=9, isValid=False),
        event(15, "Correction Bolus", insulin=0.7, type="PRIMING"),
        event(20, "Combo Bolus", insulin=1, enteredinsulin=2, relative=6, duration=10),
        event(35, "Correction Bolus", insulin=2, type="square", duration=20),
        event(50, "Carb Correction", carbs=20, duration=10),
    )
    assert given(trace.bolus_u) == {1: 3, 2: 0.1, 4: 1} | dict.fromkeys([5, 6, 8, 9, 10, 11], 0.5)
    assert given(trace.carbs_g) == {1: 40, 11: 10, 12: 10}


def test_a_cancelled_combo_bolus_stops(site):
    trace = site(event(0, "Combo Bolus", relative=6, duration=60), event(10, "Combo Bolus", duration=0))
    assert given(trace.bolus_u) == {1: 0.5, 2: 0.5}


def test_one_set_change(site):
    trace = site(event(0, "Insulin Change"), event(10, "Site Change"), event(14, "Site Change"))
    assert given(trace.set_change) == {2: 1}


def test_error_codes_and_meter_readings_are_not_glucose(site):
    readings = entries(4)
    readings[1]["sgv"] = 9
    readings[2] = {"type": "mbg", "mbg": 200, "date": readings[2]["date"]}
    assert glucose(site(readings=readings))[:4] == [100, None, None, 100]


def test_treatments_that_begin_late_leave_insulin_unknown(site):
    trace = site(event(14 * 60 + 1, "SMB", insulin=0.1), readings=entries(200))
    assert trace.insulin_unknown.tolist() == [True] * 170 + [False] * 30


def test_without_a_profile_only_temps_are_known(site, caplog):
    trace = site(event(10, "Temp Basal", absolute=1, duration=50), profiles=[])
    assert trace.insulin_unknown.tolist() == [True] * 3 + [False] * 10
    assert "profile.json" in caplog.text


def test_files_named_singly_form_one_record(site, tmp_path):
    whole = site(event(4, "Bolus", insulin=3))
    (trace,) = read_traces(sorted((tmp_path / "site").iterdir(), reverse=True))
    assert (trace.name, contents(trace)) == ("site", contents(whole))
    with pytest.raises(PumpwatchError, match=r"entries\.json"):
        read_trace(tmp_path / "site" / "c.json")


@pytest.mark.parametrize(
    "content",
    [
        {"status": 200, "result": entries()},
        lines(*(json.dumps(e | {"date": {"$numberLong": f"{e['date']:.0f}"}}) for e in entries())),
        lines("dateString,sgv,type", *((f"{at(5 * n).isoformat()}Z", 100, "sgv") for n in range(13))),
        lines(
            *(
                (f'"{at(60 - 5 * n).isoformat()}Z"', int(e["date"]), '100,"Flat",')
                for n, e in enumerate(entries())
            )
        ),
    ],
    ids=["api v3", "mongoexport", "csv", "csv without headings"],
)
def test_other_wrappings(read, content):
    assert contents(read(content)) == contents(read(entries()))


def test_what_was_delivered_wins_over_what_was_asked(site):
    temps = [event(5 * n, "Temp Basal", rate=0.9, amount=0.05 * n, duration=5.5) for n in range(3)]
    trace = site(*temps, event(15, "Temp Basal", rate=2.4, duration=5))
    assert rates(trace)[1:6] == [0, 0.6, 1.2, 2.4, 1.2]


def test_home_assistant_s_micro_boluses_are_amounts(site):
    temps = [
        event(m, "Temp Basal", absolute=0.05, duration=5, enteredBy="Home Assistant Carelink")
        for m in (0, 15)
    ]
    assert rates(site(*temps))[1:5] == [0.6, 0, 0, 0.6]


@pytest.mark.parametrize(
    ("fields", "bolus_u"),
    [
        ({"insulinInjections": '[{"insulin":"Lantus","units":20.0},{"insulin":"FIASP","units":3.0}]'}, 3),
        ({"insulinInjections": [{"insulin": "Tresiba", "units": 23}]}, 0),
        ({"insulinInjections": "[]"}, 23),
        ({"insulinType": "Levemir"}, 0),
        ({"notes": "Long-Acting"}, 0),
        ({"notes": "pizza after a long walk"}, 23),
    ],
)
def test_long_acting_insulin_is_no_bolus(site, fields, bolus_u):
    assert site(event(5, "<none>", insulin=23, **fields)).bolus_u.sum() == bolus_u


@pytest.mark.parametrize(
    ("note", "bolus_u", "estimated"),
    [
        ("Extended 50.00%/6.00 (Extended)", 6, True),
        ("Extended 75.00%/0.00 (Override) (Extended)", 4, True),
        ("Extended/Correction 50.00%/4.00 (Extended)", 5, True),
        ("Extended 50.00%/6.00 (Aborted: requested 6 units)", 3, False),
    ],
)
def test_an_extended_part_that_only_a_note_gives(site, note, bolus_u, estimated):
    trace = site(event(0, "Combo Bolus", insulin=3, notes=note))
    assert trace.bolus_u.sum() == pytest.approx(bolus_u, abs=1e-4)
    assert (trace.insulin_unknown[5], trace.basal_estimated is not None) == (True, estimated)


def test_negative_carbs_take_back_the_latest(site):
    meals = [event(0, "Meal Bolus", carbs=60), event(10, "Meal Bolus", carbs=10)]
    assert given(site(*meals * 2, event(30, "Carb Correction", carbs=-30)).carbs_g) == {0: 40}


@pytest.mark.parametrize(("beside", "kept"), [(150, None), (43, 38)])
def test_38_is_an_error_state_except_in_a_low(read, beside, kept):
    readings = [entry | {"sgv": sgv} for entry, sgv in zip(entries(4), [beside, 38, 38, beside], strict=True)]
    assert glucose(read(readings)) == [beside, kept, kept, beside]


def test_many_marks_of_one_new_sensor(site):
    assert marked(
        site(event(9, "Sensor Change"), event(10, "Sensor Start"), event(30, "Sensor Stop")).new_sensor
    ) == [2]


@pytest.mark.parametrize(("files", "first", "row"), [(True, "08:00", 12), (["c.json"], "09:00", 0)])
def test_local_time_marked_as_utc(site, tmp_path, caplog, files, first, row):
    site(event(60, "Meal Bolus", insulin=3, enteredBy="glooko"))
    assert "--local-times" in caplog.text
    trace = read_trace(tmp_path / "site", ReadOptions(timezone="Europe/Prague", local_times=files))
    assert (trace.iso_time(0), given(trace.bolus_u)) == (f"2025-01-20T{first}:00+01:00", {row: 3})
    assert trace.basal_estimated.all()


def test_temp_basals_that_look_like_micro_boluses_are_doubted(site, caplog):
    site(*(event(5 * n, "Temp Basal", absolute=0.1, duration=5) for n in range(12)))
    assert "12 times too small" in caplog.text
