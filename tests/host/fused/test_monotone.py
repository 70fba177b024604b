from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch.detectors import fused_monotone
from pumpwatch.detectors.evidence import LOGIT_ONE, NOT_JUDGED
from pumpwatch.inputs.sample import IN_GLUCOSE_MGDL
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import assemble, assemble_sections
from pumpwatch_host.detection import detect
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.simulation import Cohort, FaultPlan, inject, simulate_person
from support.samples import make_trace

STARTS = range(5 * 288, 8 * 288, 37)
RISE_ROWS = 48


@cache
def history(person):
    """A life's samples, and the engine as it stands at each of `STARTS`."""
    trace = simulate_person(Cohort(days=9, seed=3, therapy="mixed", dropouts_per_day=0), person)
    samples, engine, engines = to_samples(trace), Engine(assemble()), {}
    for fed, start in zip([0, *STARTS], STARTS, strict=False):
        engine.feed(samples[fed:start])
        engines[start] = engine.copy()
    return samples, engines


def words(model, outputs, stage):
    return outputs[:, model.regions[stage, "out"].span]


def part_during(person, start, steps_mgdl):
    """The monotone part and the readings, while the life goes on with these steps added to its glucose."""
    samples, engines = history(person)
    rising = samples[start : start + RISE_ROWS].copy()
    rising[:, IN_GLUCOSE_MGDL] += np.cumsum(steps_mgdl)
    out = words(engines[start].model, engines[start].copy().feed(rising), "fused_monotone")
    return out[:, fused_monotone.OUT_PART], rising[:, IN_GLUCOSE_MGDL]


steps = st.lists(st.integers(0, 8), min_size=RISE_ROWS, max_size=RISE_ROWS).map(np.array)


@given(st.integers(0, 2), st.sampled_from(STARTS), steps, steps)
def test_from_the_same_history_a_steeper_rise_never_lowers_the_monotone_part(person, start, gentle, extra):
    lower, _ = part_during(person, start, gentle)
    higher, readings = part_during(person, start, gentle + extra)
    is_in_range = np.maximum.accumulate(readings) <= 400
    assert (higher >= lower)[is_in_range].all()


def test_a_steep_rise_lifts_the_monotone_part_by_several_log_odds():
    flat, _ = part_during(0, STARTS[0], np.zeros(RISE_ROWS, int))
    steep, _ = part_during(0, STARTS[0], np.full(RISE_ROWS, 5))
    assert steep[-1] > flat[-1] + 3 * LOGIT_ONE


def test_the_part_is_added_to_infusion_alone_and_only_while_the_network_judges():
    model = assemble()
    outputs = Engine(model).feed(history(0)[0][:600])
    network, whole = words(model, outputs, "fused_networks"), words(model, outputs, "fused_monotone")
    part = whole[:, fused_monotone.OUT_PART]
    assert np.array_equal(whole[:, 1 : fused_monotone.OUT_PART], network[:, 1:])
    assert np.array_equal(
        whole[:, 0], np.where(network[:, 0] == NOT_JUDGED, NOT_JUDGED, network[:, 0] + part)
    )
    assert part.any() and 0 < (network[:, 0] == NOT_JUDGED).sum() < 100


def test_a_climb_from_90_to_400_in_three_hours_through_boluses_rings_well_before_400():
    trace = simulate_person(Cohort(days=9, seed=3, dropouts_per_day=0), 0)
    start = 8 * 288 + 150
    trace.glucose_mgdl[start - 12 : start] = np.linspace(trace.glucose_mgdl[start - 12], 90, 12).round()
    trace.glucose_mgdl[start : start + 36] = np.linspace(90, 400, 36).round()
    trace.bolus_u[[start, start + 14, start + 26]] += 4
    alarms = detect(trace.rows(0, start + 36)).alarms
    first = next(alarm.row for alarm in alarms if alarm.fault == "infusion" and alarm.row >= start)
    assert trace.glucose_mgdl[first] < 350


@pytest.mark.parametrize("plan", [FaultPlan("jump", "switching"), FaultPlan("compression", "lagged")])
def test_a_sensor_fault_that_comes_every_day_is_not_learned_as_normal(plan):
    trace = inject(make_trace(140 + np.arange(20 * 288) % 3), [replace(plan, every_days=1, size=(55, 70))])
    model = assemble()
    names = model.output_names
    shifts = Engine(model).feed(to_samples(trace))[
        -1, [names.index(f"fused_thresholds.shift[{at}]") for at in (2, 3, 4)]
    ]
    rows = [alarm.row for alarm in detect(trace).alarms if alarm.fault == plan.name]
    assert not shifts.any()
    assert sum(any(each.start <= row < each.stop for row in rows) for each in trace.faults[-10:]) >= 9


def test_a_ramp_that_falls_is_refused():
    section = load_bundle().sections["fused"].with_settings(monotone_odds_per_mgdl=-1)
    with pytest.raises(PumpwatchError, match="monotone_odds_per_mgdl"):
        assemble_sections({"fused": section})
