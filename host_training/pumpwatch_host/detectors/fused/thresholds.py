"""Thresholds for `fused` from an alarm budget: the lowest at which the device code keeps to it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pumpwatch import codes
from pumpwatch.alarms.words import OUT_REMINDER
from pumpwatch.detectors import report
from pumpwatch.detectors.evidence import LOGIT_ONE, NOT_JUDGED
from pumpwatch.inputs import sample
from pumpwatch_codegen.faults import PUMP_FAULTS, SCORED_FAULTS
from pumpwatch_codegen.model import Model, assemble_sections
from pumpwatch_codegen.section import Ints, Section
from pumpwatch_host.detection import FAULT_BITS
from pumpwatch_host.detectors.fused.rules import ADAPTATION
from pumpwatch_host.engine import Engine, Words, to_samples
from pumpwatch_host.scoring.events import faulty_rows
from pumpwatch_host.traces.trace import ROWS_PER_DAY, Trace

HIGHEST_THRESHOLD = 16 * LOGIT_ONE
# Lower than this the networks see no evidence at all, and a quiet record must not lead there.
LOWEST_THRESHOLD = -4 * LOGIT_ONE
SEARCH_STEPS = (LOGIT_ONE, LOGIT_ONE // 4, LOGIT_ONE // 16)
LEAST_SHARE = 1 / 3


class Recording:
    """One trace, run once through all that comes before the thresholds, so that trying others is quick."""

    def __init__(self, section: Section, trace: Trace) -> None:
        model = _model(section)
        outputs = Engine(model).feed(to_samples(trace))
        outs = {name: outputs[:, model.regions[name, "out"].span] for name in model.stages}
        # These change with the thresholds, and so does whatever reads them.
        again = {"fused_thresholds", "fused"}
        for name in outs:
            if again & set(model.sources(name).values()):
                again.add(name)
        read = {source for name in again if name in outs for source in model.sources(name).values()}
        self.person = trace.group
        self.outs: dict[str, Words] = {
            name: np.ascontiguousarray(words if name in read else words[:0])
            for name, words in outs.items()
            if name not in again
        }
        self.is_normal = ~faulty_rows(trace)
        """Known faults and their recovery count neither as alarms nor as days."""
        status = outs["fused"][
            self.is_normal & (outs["sample"][:, sample.OUT_ACCEPTED] == 1), report.OUT_STATUS
        ]
        self.judged_days = {
            fault: np.isin(status, (codes.JUDGING, partly)).sum() / ROWS_PER_DAY
            for fault in SCORED_FAULTS
            for partly in [codes.PUMP_ONLY if fault in PUMP_FAULTS else codes.SENSOR_ONLY]
        }

    def rings(self, model: Model) -> tuple[Words, Words]:
        """By row, the alarms that ring under `model`'s thresholds, and those of them that open an episode."""
        outs = Engine(model).run_after(self.outs)
        alarms = outs["fused"][:, report.OUT_ALARM] * self.is_normal
        return alarms, alarms & ~outs[model.episodes][:, OUT_REMINDER] if model.has_guard else alarms


def _model(section: Section) -> Model:
    return assemble_sections({"fused": section})


def count_episodes(section: Section, recordings: Sequence[Recording]) -> dict[str, int]:
    """By fault, over those of `recordings` in which it can be judged at all."""
    model, counts = _model(section), dict.fromkeys(SCORED_FAULTS, 0)
    for recording in recordings:
        _, alarms = recording.rings(model)
        for fault in SCORED_FAULTS:
            if recording.judged_days[fault]:
                counts[fault] += int(np.count_nonzero(alarms & FAULT_BITS[fault]))
    return counts


def unavoidable_episodes(
    section: Section, recordings: Sequence[Recording], faults: Iterable[str]
) -> dict[str, int]:
    """Those that ring however high the thresholds of `faults` are, such as the guard's."""
    return count_episodes(with_thresholds(section, dict.fromkeys(faults, HIGHEST_THRESHOLD)), recordings)


def allowance(budget: float, unavoidable: float, least_share: float = LEAST_SHARE) -> float:
    """However much of `budget` the guard uses, the model gets `least_share` of it on top."""
    return max(budget, unavoidable + least_share * budget)


def thresholds_for(
    section: Section,
    recordings: Sequence[Recording],
    budget: Mapping[str, float],
    floors: Mapping[str, int] = {},
    least_share: float = LEAST_SHARE,
) -> dict[str, int]:
    """For each fault of `budget` (episodes a day), within its `allowance`. The other faults keep theirs."""
    found = dict.fromkeys(budget, HIGHEST_THRESHOLD)
    unavoidable = unavoidable_episodes(section, recordings, budget)
    allowed = {}
    for fault, rate in budget.items():
        episodes = rate * sum(each.judged_days[fault] for each in recordings)
        allowed[fault] = allowance(episodes, unavoidable[fault], least_share)
    # From above, since far too low a threshold also gives few alarms: one endless episode.
    for step in SEARCH_STEPS:
        falling = list(budget)
        while falling := [fault for fault in falling if found[fault] > floors.get(fault, LOWEST_THRESHOLD)]:
            tried = {
                fault: max(found[fault] - step, floors.get(fault, LOWEST_THRESHOLD)) for fault in falling
            }
            counts = count_episodes(with_thresholds(section, found | tried), recordings)
            falling = [fault for fault in falling if counts[fault] <= allowed[fault]]
            found |= {fault: tried[fault] for fault in falling}
    return found


def typical_baselines(section: Section, recordings: Sequence[Recording]) -> Ints:
    """By fault, the median over people of the baseline that the device would learn of each."""
    scores_from, typical = _model(section).sources("fused_thresholds")["scores"], []
    for at, fault in enumerate(SCORED_FAULTS):
        baselines = []
        for recording in recordings:
            scores = recording.outs[scores_from][:, at]
            scores = scores[(scores != NOT_JUDGED) & recording.is_normal]
            if days := len(scores) // ROWS_PER_DAY:
                highest = scores[: days * ROWS_PER_DAY].reshape(days, -1).max(axis=1)
                baselines.append(np.percentile(highest, ADAPTATION[fault].quantile_percent))
        typical.append(np.median(baselines or [0]))
    return np.rint(typical).astype(np.int32)


def thresholds_of(section: Section) -> dict[str, int]:
    return {fault: section.integer(f"{fault}_threshold") for fault in SCORED_FAULTS}


def with_thresholds(section: Section, thresholds: Mapping[str, int]) -> Section:
    return section.with_settings(**{f"{fault}_threshold": int(value) for fault, value in thresholds.items()})


def with_typical(section: Section, typical: Ints) -> Section:
    return replace(section, arrays={**section.arrays, "typical": typical})
