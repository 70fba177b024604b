"""Thresholds for `fused` from an alarm budget: the lowest at which records raise no more alarms than that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pumpwatch.detectors.fused_scores import LOGIT_ONE, NOT_JUDGED
from pumpwatch_codegen.detectors import fused as codegen
from pumpwatch_codegen.faults import SCORED_FAULTS
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.rules import QUIET_MIN
from pumpwatch_host.engine import run_stage
from pumpwatch_host.scoring.events import episode_starts
from pumpwatch_host.traces.trace import ROWS_PER_DAY, STEP_MIN, Trace

SEARCH_STEP = LOGIT_ONE // 32
# Lower than this the networks see no evidence at all, and a quiet record must not lead there.
LOWEST_THRESHOLD = -4 * LOGIT_ONE


@dataclass(frozen=True, eq=False)
class Scored:
    """One fault's scores over one trace."""

    logits: NDArray[np.int16]
    quiet_rows: int

    @property
    def judged_days(self) -> float:
        return float((self.logits > NOT_JUDGED).sum() / ROWS_PER_DAY)

    def alarm_rows(self, threshold: int) -> NDArray[np.int64]:
        """Without the rules between faults, which can only hold an alarm back."""
        return episode_starts(self.logits > threshold, self.quiet_rows)


def score_faults(section: Section, trace: Trace) -> dict[str, Scored]:
    logits = run_stage(codegen.scores_stage(section), trace).astype(np.int16)
    quiet_ticks = [minutes // STEP_MIN for minutes in QUIET_MIN.values()]
    return {fault: Scored(logits[:, at].copy(), quiet_ticks[at]) for at, fault in enumerate(SCORED_FAULTS)}


def threshold_for(scored: Sequence[Scored], alarms_a_day: float) -> int:
    # From above, since far too low a threshold also gives few alarms: one endless episode.
    allowed = alarms_a_day * sum(each.judged_days for each in scored)
    gap = np.full(scored[0].quiet_rows + 1, NOT_JUDGED, np.int16)
    joined = Scored(np.concatenate([part for each in scored for part in (each.logits, gap)]), len(gap) - 1)
    threshold = max(int(joined.logits.max()), LOWEST_THRESHOLD)
    while threshold > LOWEST_THRESHOLD and len(joined.alarm_rows(threshold - SEARCH_STEP)) <= allowed:
        threshold -= SEARCH_STEP
    return max(threshold, LOWEST_THRESHOLD)


def with_thresholds(section: Section, thresholds: dict[str, int]) -> Section:
    return section.with_settings(**{f"{fault}_threshold": value for fault, value in thresholds.items()})
