"""Runs one trial through the device code, and keeps what the scorecard needs of it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pumpwatch.alarms.guard import OUT_CAUSES
from pumpwatch.detectors.evidence import LOGIT_ONE
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import faults_named
from pumpwatch_codegen.detectors.fused import thresholds
from pumpwatch_codegen.faults import PUMP_FAULTS, SCORED_FAULTS, SENSOR_FAULTS
from pumpwatch_codegen.linking.alarms import QUIET_MIN
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_host.detection import Alarm, read_alarms
from pumpwatch_host.engine import Engine, Words, to_samples
from pumpwatch_host.evaluation.scorecard.cases import LOW_MGDL, Case, Trial
from pumpwatch_host.evaluation.scorecard.high_alarms import (
    DURATIONS_MIN,
    HIGH_ALARMS,
    QUIET_ROWS,
    HighAlarm,
    high_alarm_states,
)
from pumpwatch_host.scoring.branches import fault_branch, run_branches
from pumpwatch_host.scoring.events import REVEAL_ROWS, episode_starts, faulty_rows
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Fault, Floats, Trace, true_runs

SHORTEST_LOW_ROWS = 3
LOW_LEAD_ROWS = 6
SHIFTS = range(-3 * LOGIT_ONE, 4 * LOGIT_ONE + 1, LOGIT_ONE // 4)
MISSED = -1
GUARD_ALONE = "infusion, if the guard ran alone"
EVERY_RING = "every ring, reminders included"

Judge = str | HighAlarm | int
"""A detector, a plain high alarm, or `fused` with its threshold moved by this much."""


@dataclass(eq=False)
class Result:
    data: str
    view: str
    person: str
    days: float
    episodes: Counter[tuple[Judge, str]] = field(default_factory=Counter)
    """On the untouched trace, by fault."""
    delays_min: dict[tuple[Case, Judge], list[int]] = field(default_factory=lambda: defaultdict(list))
    """One for each fault, or `MISSED`."""
    readings: dict[Case, list[Floats]] = field(default_factory=lambda: defaultdict(list))
    """Through each pump fault, in the order of `delays_min`."""
    counts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By case: the first name that `fused` gave each fault, and how lows fared in the untouched trace."""


def run_trial(job: tuple[Bundle, Trial]) -> Result:
    bundle, trial = job
    untouched = trial.untouched()
    is_normal = ~faulty_rows(untouched)
    days = float(np.isfinite(untouched.glucose_mgdl[is_normal]).sum() / ROWS_PER_DAY)
    if trial.view == "15-minute readings":
        days *= 3
    result = Result(trial.data, trial.view, untouched.group, days)
    faults = [
        (case, trace, fault)
        for case in trial.cases
        for trace in trial.with_faults(case, untouched)
        for fault in trace.faults
    ]
    faults.sort(key=lambda each: each[2].start)
    _run_model(result, bundle, ["fused"], untouched, faults)
    if compared := [each for each in faults if each[0].is_compared]:
        # Users' models in one build would share their episodes, so each runs alone.
        alone = [name for name in bundle.detectors if bundle.sections[name].is_users_model]
        published = [name for name in bundle.detectors if name not in (*alone, "fused")]
        for detectors in filter(None, (published, *([name] for name in alone))):
            _run_model(result, bundle, detectors, untouched, compared)
    for alarm, holds in zip(HIGH_ALARMS, high_alarm_states(untouched.glucose_mgdl), strict=True):
        for name in PUMP_FAULTS:
            result.episodes[alarm, name] = int(is_normal[episode_starts(holds, QUIET_ROWS)].sum())
    for case, trace, fault in faults:
        if fault.name in PUMP_FAULTS:
            result.readings[case].append(trace.glucose_mgdl[fault.start : fault.stop].copy())
            lead = min(max(DURATIONS_MIN) // STEP_MIN, fault.start)
            states = high_alarm_states(trace.glucose_mgdl[fault.start - lead : fault.stop])[:, lead:]
            for alarm, delay_min in zip(HIGH_ALARMS, _delays_min(states), strict=True):
                result.delays_min[case, alarm].append(delay_min)
    return result


def _delays_min(states: NDArray[np.bool_]) -> list[int]:
    return list(np.where(states.any(axis=1), STEP_MIN * states.argmax(axis=1), MISSED).tolist())


def _run_model(
    result: Result,
    bundle: Bundle,
    detectors: list[str],
    untouched: Trace,
    faults: list[tuple[Case, Trace, Fault]],
) -> None:
    model = assemble(bundle, detectors)
    samples = {trace: to_samples(trace, model.signals) for trace in {trace for _, trace, _ in faults}}

    def score(case: Case, trace: Trace, fault: Fault, outputs: Words) -> None:
        alarms = read_alarms(model, trace, outputs, fault.start)
        for judge, delay_min in _judge(bundle, model, outputs, alarms, fault):
            result.delays_min[case, judge].append(delay_min)
        if "fused" in detectors:
            result.counts[case.name].update(_count_names(fault, alarms))

    lived = {
        trace: Engine(model).feed(samples[trace])
        for trace in {each[1] for each in faults if each[0].is_recurring}
    }
    for case, trace, fault in faults:
        if case.is_recurring:
            score(case, trace, fault, lived[trace][fault.start : fault.stop + REVEAL_ROWS.get(fault.name, 0)])

    alone = [each for each in faults if not each[0].is_recurring]
    branches = [
        fault_branch(samples[trace], fault, REVEAL_ROWS.get(fault.name, 0)) for _, trace, fault in alone
    ]
    for index, outputs in run_branches(model, to_samples(untouched, model.signals), branches):
        if index < 0:
            _count_untouched(result, bundle, model, untouched, outputs)
        else:
            case, trace, fault = alone[index]
            score(case, trace, fault, outputs[fault.start - branches[index][0] :])


def _count_untouched(result: Result, bundle: Bundle, model: Model, untouched: Trace, outputs: Words) -> None:
    is_normal = ~faulty_rows(untouched)

    def episodes(is_active: NDArray[np.bool_], fault: str) -> int:
        return int(is_normal[episode_starts(is_active, QUIET_MIN[fault] // STEP_MIN)].sum())

    alarms = [alarm for alarm in read_alarms(model, untouched, outputs) if is_normal[alarm.row]]
    result.episodes.update((alarm.detector, alarm.fault) for alarm in alarms if not alarm.reminder)
    if "fused" not in model.detectors:
        return
    result.episodes["fused", EVERY_RING] = len(alarms)
    if model.has_guard:
        holds = outputs[:, model.regions["guard", "out"].start + OUT_CAUSES] != 0
        result.episodes["fused", GUARD_ALONE] = episodes(holds, "infusion")
    result.counts[""] = _count_lows(untouched, alarms)
    for name in SCORED_FAULTS:
        for shift, is_over in zip(SHIFTS, _over_shifts(bundle, model, outputs, name), strict=True):
            result.episodes[shift, name] = episodes(is_over, name)


def _judge(
    bundle: Bundle, model: Model, outputs: Words, alarms: list[Alarm], fault: Fault
) -> Iterator[tuple[Judge, int]]:
    for detector in model.detectors:
        if fault.name in faults_named(detector, bundle.sections[detector]):
            rows = [alarm.row for alarm in alarms if (alarm.detector, alarm.fault) == (detector, fault.name)]
            yield detector, STEP_MIN * (rows[0] - fault.start) if rows else MISSED
    if "fused" in model.detectors and fault.name in SCORED_FAULTS:
        yield from zip(SHIFTS, _delays_min(_over_shifts(bundle, model, outputs, fault.name)), strict=True)


def _over_shifts(bundle: Bundle, model: Model, outputs: Words, fault: str) -> NDArray[np.bool_]:
    word, threshold = list(thresholds(bundle.sections["fused"]).items())[SCORED_FAULTS.index(fault)]
    return outputs[:, model.regions["fused", "out"].start + word] > threshold + np.array(SHIFTS)[:, None]


def _count_names(fault: Fault, alarms: list[Alarm]) -> Counter[str]:
    names = [alarm.fault for alarm in alarms if not alarm.reminder]
    counts = Counter(["faults", names[0] if names else "none"])
    counts["any pump alarm"] = any(name in PUMP_FAULTS for name in names)
    counts["repeated"] = names.count(fault.name) > 1
    return counts


def _count_lows(trace: Trace, alarms: list[Alarm]) -> Counter[str]:
    """A simulation knows which lows are true; in a real record, every low reading is taken to be."""
    counts: Counter[str] = Counter()
    for start, stop in true_runs(trace.truth.get("true_glucose_mgdl", trace.glucose_mgdl) < LOW_MGDL):
        if stop - start >= SHORTEST_LOW_ROWS:
            counts["lows"] += 1
            near = [alarm for alarm in alarms if start - LOW_LEAD_ROWS <= alarm.row < stop]
            counts["lows named a sensor fault"] += any(alarm.fault in SENSOR_FAULTS for alarm in near)
    return counts
