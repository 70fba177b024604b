"""Runs one trial through the device code, and keeps what the scorecard needs of it."""

from collections import Counter
from dataclasses import dataclass

from pumpwatch.detectors.fused_scores import LOGIT_ONE
from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_host.detection import Alarm, detect
from pumpwatch_host.detectors.fused.thresholds import score_faults
from pumpwatch_host.evaluation.evaluate import faults_named_by, tally_alarms
from pumpwatch_host.evaluation.scorecard.cases import Trial
from pumpwatch_host.scoring.events import REVEAL_ROWS, Tally, episode_starts, tally
from pumpwatch_host.traces.trace import (
    PUMP_FAULTS,
    ROWS_PER_HOUR,
    SENSOR_FAULTS,
    Trace,
    true_runs,
)

HIGH_GLUCOSE = "glucose above 250"
HIGH_MGDL = 250
LOW_MGDL = 70
SHORTEST_LOW_ROWS = 3
LOW_LEAD_ROWS = 6
SHIFTS = range(-3 * LOGIT_ONE, 4 * LOGIT_ONE + 1, LOGIT_ONE // 4)


@dataclass(frozen=True, eq=False)
class Result:
    data: str
    case: str
    tallies: dict[tuple[str, str], Tally]
    """By detector and fault."""
    swept: dict[str, list[Tally]]
    """By fault, `fused` at each of `SHIFTS` from its threshold."""
    counts: Counter[str]
    """The first name that each fault got, and how lows and lying sensors fared."""


def run_trial(bundle: Bundle, trial: Trial) -> Result:
    trace, case = trial.trace(), trial.case
    faults = (case.plan.name,) if case.plan else SCORED_FAULTS
    others = [
        name for name in bundle.detectors if case.is_compared and set(faults) & set(faults_named_by(name))
    ]
    alarms = detect(trace, bundle, ["fused", *others]).alarms
    tallies = tally_alarms(trace, alarms, {"fused", *others}, faults)
    swept = {}
    if case.is_compared:
        high_rows = episode_starts(trace.glucose_mgdl > HIGH_MGDL, ROWS_PER_HOUR)
        tallies |= {
            (HIGH_GLUCOSE, fault): tally(trace, high_rows, fault) for fault in faults if fault in PUMP_FAULTS
        }
        section = bundle.sections["fused"]
        scores = score_faults(section, trace)
        for fault in faults:
            threshold = section.integer(f"{fault}_threshold")
            swept[fault] = [
                tally(trace, scores[fault].alarm_rows(threshold + shift), fault) for shift in SHIFTS
            ]
    fused = [alarm for alarm in alarms if alarm.detector == "fused"]
    counts = _count_names(trace, fused) if case.plan else _count_lows(trace, fused)
    return Result(trial.data, case.name, tallies, swept, counts)


def _count_names(trace: Trace, alarms: list[Alarm]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for fault in trace.faults:
        stop = fault.stop + REVEAL_ROWS.get(fault.name, 0)
        names = [alarm.fault for alarm in alarms if fault.start <= alarm.row < stop]
        counts["faults"] += 1
        counts[names[0] if names else "none"] += 1
        counts["any pump alarm"] += any(name in PUMP_FAULTS for name in names)
        counts["repeated"] += names.count(fault.name) > 1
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
