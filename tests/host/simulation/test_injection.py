from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.simulation import Cohort, FaultPlan, inject, simulate
from pumpwatch_host.traces import read_trace, write_trace
from support.samples import make_trace

ROWS = np.arange(6 * 288)
AT_NOON = ROWS % 288 == 144
STOP = FaultPlan("infusion", at_hours=48)


def steady(scale=1.0):
    return make_trace(np.full(len(ROWS), 130), 0.08 * scale, AT_NOON * 23.0 * scale, AT_NOON * 70)


def test_a_stop_raises_glucose_late_and_widely_and_leaves_the_past_and_the_log_alone():
    rises = []
    for seed in range(40):
        trace = inject(steady(), [STOP], seed, reacting_share=0)
        (fault,) = trace.faults
        assert (fault.start, fault.stop) == (576, 648)
        assert (trace.glucose_mgdl[: fault.start + 4] == 130).all()
        assert (trace.glucose_mgdl[fault.stop + 144 :] == 130).all()
        assert np.array_equal(trace.basal_u, steady().basal_u)
        rises.append(trace.glucose_mgdl[fault.stop - 1] - 130)
    assert 60 < np.median(rises) < 130
    assert max(rises) > 2 * min(rises) > 40


def test_the_rise_scales_to_the_person_and_to_the_share_lost():
    def rise(trace, plan):
        return inject(trace, [plan], 1, reacting_share=0).glucose_mgdl[647] - 130

    assert rise(steady(4), STOP) == rise(steady(), STOP)
    half = FaultPlan("infusion", "partial", at_hours=48, duration_min=360, size=0.5)
    assert rise(steady(), half) == pytest.approx(rise(steady(), STOP) / 2, rel=0.1)


def test_a_reaction_is_logged_but_does_not_arrive():
    answered = 0
    for seed in range(20):
        idle, reacting = (inject(steady(), [STOP], seed, share) for share in (0, 1))
        assert np.array_equal(idle.glucose_mgdl[:648], reacting.glucose_mgdl[:648])
        answered += (reacting.basal_u + reacting.bolus_u - idle.basal_u - idle.bolus_u)[:648].sum() > 0.3
    assert answered >= 10


def test_a_missed_meal_loses_its_entry_and_its_bolus():
    trace = inject(steady(), [FaultPlan("meal", every_days=10)], 0, reacting_share=0)
    (fault,) = trace.faults
    assert AT_NOON[fault.start] and fault.size == 70
    assert trace.carbs_g[fault.start] == trace.bolus_u[fault.start] == 0
    assert trace.glucose_mgdl[fault.start + 30] > 200


def test_faults_keep_to_their_hours_and_avoid_gaps_in_a_record_that_starts_at_any_time():
    record = steady().rows(100)
    record.glucose_mgdl[400:900] = np.nan
    for seed in range(10):
        trace = inject(record, [FaultPlan("compression", every_days=5, start_hours=(22, 2))], seed)
        (fault,) = trace.faults
        assert not 120 < trace.minute_of_day[fault.start] < 1320
        assert 40 <= np.nanmin(trace.glucose_mgdl[fault.start : fault.stop]) <= 130 - 54
    assert np.nanmin(record.glucose_mgdl) == 130


@pytest.mark.parametrize("hour", [0, 10])
@pytest.mark.parametrize("physiology", ["hovorka", "padova"])
def test_an_injected_stop_is_about_as_large_as_a_simulated_one(physiology, hour):
    patients = ("adult", "adolescent") * (physiology == "padova")
    cohort = Cohort(physiology, 40, 5, 9, "mixed", "ideal", patients, dropouts_per_day=0)
    stop, last_row = FaultPlan("infusion", at_hours=72 + hour), (78 + hour) * 12 - 1
    quiet = simulate(cohort)

    def median_rise(traces):
        return np.median(
            [a.glucose_mgdl[last_row] - b.glucose_mgdl[last_row] for a, b in zip(traces, quiet, strict=True)]
        )

    injected = median_rise([inject(trace, [stop], seed) for seed, trace in enumerate(quiet)])
    simulated = median_rise(simulate(replace(cohort, faults=(stop,))))
    print(f"{physiology} at {hour}:00: injected {injected:.0f} mg/dL, simulated {simulated:.0f}")
    assert 0.65 < injected / simulated < 1.35


def test_a_pump_fault_needs_a_pump():
    with pytest.raises(PumpwatchError, match="logs no basal insulin"):
        inject(replace(steady(), basal_u=np.zeros(len(ROWS))), [STOP])


def test_the_command_adds_to_earlier_faults_and_never_overwrites_its_input(cli, tmp_path):
    a, b, c = (tmp_path / f"{name}.csv" for name in "abc")
    write_trace(steady(), a)
    assert cli("inject", a, "-o", b, "--fault", "infusion", "--at-hours", 48)[0] == 0
    assert cli("inject", b, "-o", c, "--fault", "spike", "--at-hours", 100, "--size", 40)[0] == 0
    assert [fault.name for fault in read_trace(c).faults] == ["infusion", "spike"]
    assert read_trace(c).glucose_mgdl[1200] == 170
    for arguments, problem in [((b, "-o", c, "--at-hours", 50), "overlaps"), ((a, "-o", a), "also an input")]:
        code, _, error = cli("inject", *arguments, "--fault", "jump")
        assert code == 2 and problem in error


def test_a_lasting_stop_rises_as_in_the_studies_of_interrupted_infusion():
    """Klonoff et al. 2024: 37 mg/dL an hour after the first; 300 at 5.8 h, and 400 at 8.5 h."""
    fasting, plan = (
        make_trace(np.full(1000, 122)),
        FaultPlan("infusion", "lasting", at_hours=48, duration_min=840),
    )
    stops = np.array([inject(fasting, [plan], seed).glucose_mgdl[576:744] for seed in range(200)])
    hours_to_300, hours_to_400 = ((1 + (stops >= level).argmax(axis=1)) / 12 for level in (300, 400))
    assert np.median(stops[:, 11]) - 122 < 8
    assert np.median(stops[:, 59] - stops[:, 23]) / 3 == pytest.approx(37, abs=1.5)
    assert np.median(hours_to_300) == pytest.approx(5.8, abs=0.25)
    assert np.median(hours_to_400) == pytest.approx(8.5, abs=0.3)
    assert np.mean((hours_to_300 >= 4.75) & (hours_to_300 <= 9.25)) > 0.85
    assert (np.diff(stops) >= 0).all(), "it never levels off below the sensor's limit, whoever reacts"


def test_a_lasting_stop_loses_the_boluses_too():
    plan = FaultPlan("infusion", "lasting", at_hours=58)
    with_lunch, fasting = (
        inject(trace, [plan], 1, 0) for trace in (steady(), make_trace(np.full(len(ROWS), 130)))
    )
    assert np.array_equal(with_lunch.glucose_mgdl[:720], fasting.glucose_mgdl[:720])
    assert with_lunch.glucose_mgdl[738] > fasting.glucose_mgdl[738] + 50


@pytest.mark.parametrize(("size", "frozen"), [(None, 176), (290, 290)])
def test_a_stuck_sensor_repeats_one_reading_until_a_new_sensor_is_started(size, frozen):
    record = make_trace(100 + ROWS % 100)
    trace = inject(record, [FaultPlan("stuck", at_hours=48, duration_min=120, size=size)])
    assert (trace.glucose_mgdl[576:600] == frozen).all()
    assert np.array_equal(
        np.delete(trace.glucose_mgdl, range(576, 600)), np.delete(record.glucose_mgdl, range(576, 600))
    )
    assert np.flatnonzero(trace.new_sensor).tolist() == [600]


def test_a_fast_stop_climbs_at_65_an_hour_and_levels_off():
    low = make_trace(np.full(1000, 40))
    plan = FaultPlan("infusion", "fast", at_hours=48, duration_min=1440)
    rises = np.array([inject(low, [plan], seed, 0).glucose_mgdl[576:864] - 40 for seed in range(100)])
    assert np.median((rises[:, 6:] - rises[:, :-6]).max(axis=1)) * 2 == pytest.approx(62, abs=7)
    assert 145 < rises[:, -1].min() < 165 and np.median(rises[:, -1]) == pytest.approx(275, abs=30)
    assert (np.diff(rises) >= 0).all()


def test_a_lasting_stop_rises_at_the_rate_that_it_is_given(cli, tmp_path):
    write_trace(make_trace(np.full(1000, 60)), tmp_path / "a.csv")
    options = ["--fault", "infusion", "--kind", "lasting", "--at-hours", "48", "--rise-mgdl-per-hour", "90"]
    assert cli("inject", tmp_path / "a.csv", "-o", tmp_path / "b.csv", *options)[0] == 0
    glucose = read_trace(tmp_path / "b.csv").glucose_mgdl[576:]
    assert glucose[47] - glucose[35] == pytest.approx(90, abs=1)


@pytest.mark.parametrize(("share", "expected"), [(None, 0.5), (0, 0), (1, 1)])
def test_a_share_of_fast_stops_begins_at_a_meal_bolus(share, expected):
    plan = FaultPlan("infusion", "fast", at_meal_share=share)
    starts = [inject(steady(), [plan], seed).faults[0].start for seed in range(100)]
    assert AT_NOON[starts].mean() == pytest.approx(expected, abs=0.1)


def test_a_switching_signal_changes_sides_at_one_reading_in_five():
    plan = FaultPlan("jump", "switching", at_hours=48, size=50)
    errors = np.array([inject(steady(), [plan], seed).glucose_mgdl[576:612] - 130 for seed in range(100)])
    assert set(errors.ravel()) == {-50, 0, 50} and errors[:, 0].all()
    assert (np.diff(errors) != 0).mean() == pytest.approx(0.2, abs=0.02)


def test_a_lagged_compression_sinks_with_a_lag_of_5_to_12_minutes():
    plan = FaultPlan("compression", "lagged", at_hours=48, size=80, duration_min=105)
    depths = np.array([130 - inject(steady(), [plan], seed).glucose_mgdl[576:597] for seed in range(50)])
    lags_min = -5 / np.log(1 - depths[:, 0] / 80)
    assert (depths.max(axis=1) == 80).all() and 4.8 < lags_min.min() < 6 and 11 < lags_min.max() < 12.3
