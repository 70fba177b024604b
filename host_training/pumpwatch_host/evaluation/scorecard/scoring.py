"""Runs one trial through the device code, and keeps what the scorecard needs of it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pumpwatch.alarms.guard import OUT_HOLDS
from pumpwatch.detectors.fused_networks import LOGIT_ONE
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.detectors import faults_named
from pumpwatch_codegen.detectors.fused import thresholds
from pumpwatch_codegen.faults import PUMP_FAULTS, SCORED_FAULTS, SENSOR_FAULTS
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_host.detection import Alarm, read_alarms
from pumpwatch_host.detectors.fused.rules import QUIET_MIN
from pumpwatch_host.engine import Words, to_samples
from pumpwatch_host.evaluation.scorecard.cases import LOW_MGDL, Case, Trial
from pumpwatch_host.evaluation.scorecard.high_alarms import (
    DURATIONS_MIN,
    HIGH_ALARMS,
    QUIET_ROWS,
    HighAlarm,
    high_alarm_states,
)
from pumpwatch_host.scoring.branches import fault_branch, run_branches
from pumpwatch_host.scoring.events import REVEAL_ROWS, episode_starts
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Fault, Trace, true_runs

SHORTEST_LOW_ROWS = 3
LOW_LEAD_ROWS = 6
SHIFTS = range(-3 * LOGIT_ONE, 4 * LOGIT_ONE + 1, LOGIT_ONE // 4)
MISSED = -1
GUARD_ALONE = "infusion, if the guard ran alone"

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
    counts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """By case: the first name that `fused` gave each fault, and how lows fared in the untouched trace."""


def run_trial(job: tuple[Bundle, Trial]) -> Result:
    bundle, trial = job
    untouched = trial.untouched()
    days = float(np.isfinite(untouched.glucose_mgdl).sum() / ROWS_PER_DAY)
    if trial.view == "15-minute readings":
        days *= 3
    result = Result(trial.data, trial.view, untouched.group, days)
    faults = [
        (case, trace, fault)
        for case in trial.cases
        for trace in trial.with_faults(case, untouched)
        for fault in trace.faults
    ]
    _run_model(result, bundle, ["fused"], untouched, faults)
    others = [name for name in bundle.detectors if name != "fused"]
    if others and (compared := [each for each in faults if each[0].is_compared]):
        _run_model(result, bundle, others, untouched, compared)
    for alarm, holds in zip(HIGH_ALARMS, high_alarm_states(untouched.glucose_mgdl), strict=True):
        for name in PUMP_FAULTS:
            result.episodes[alarm, name] = len(episode_starts(holds, QUIET_ROWS))
    for case, trace, fault in faults:
        if fault.name in PUMP_FAULTS:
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
    samples = {
        id(trace): to_samples(trace) for trace in {id(trace): trace for _, trace, _ in faults}.values()
    }
    branches = [
        fault_branch(samples[id(trace)], fault, REVEAL_ROWS.get(fault.name, 0)) for _, trace, fault in faults
    ]
    for index, outputs in run_branches(model, to_samples(untouched), branches):
        if index < 0:
            alarms = read_alarms(model, untouched, outputs)
            result.episodes.update((alarm.detector, alarm.fault) for alarm in alarms if not alarm.reminder)
            if "fused" in detectors:
                if model.has_guard:
                    holds = outputs[:, model.regions["guard", "out"].start + OUT_HOLDS] == 1
                    result.episodes["fused", GUARD_ALONE] = len(episode_starts(holds, QUIET_ROWS))
                result.counts[""] = _count_lows(untouched, alarms)
                for name in SCORED_FAULTS:
                    for shift, is_over in zip(
                        SHIFTS, _over_shifts(bundle, model, outputs, name), strict=True
                    ):
                        result.episodes[shift, name] = len(
                            episode_starts(is_over, QUIET_MIN[name] // STEP_MIN)
                        )
            continue
        case, trace, fault = faults[index]
        outputs = outputs[fault.start - branches[index][0] :]
        alarms = read_alarms(model, trace, outputs, fault.start)
        for judge, delay_min in _judge(bundle, model, outputs, alarms, fault):
            result.delays_min[case, judge].append(delay_min)
        if "fused" in detectors:
            result.counts[case.name].update(_count_names(fault, alarms))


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
