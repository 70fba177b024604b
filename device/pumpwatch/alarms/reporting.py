"""The report of a detector that is under the alarm system.

An alarm is that of each detector with evidence for it. The guard's, and any that no detector has evidence
for, belong to the first detector.
"""

from pumpwatch.alarms.episodes import weighed_margin
from pumpwatch.alarms.words import (
    INFUSION_AT,
    OUT_BY_GUARD,
    OUT_EVIDENT,
    OUT_LEAST_MARGIN,
    OUT_MOST_MARGIN,
    STUCK_AT,
)
from pumpwatch.alarms.words import OUT_ALARM as EPISODES_ALARM
from pumpwatch.alarms.words import OUT_MARGIN as EPISODES_MARGIN
from pumpwatch.alarms.words import OUT_PRIORITY as EPISODES_PRIORITY
from pumpwatch.alarms.words import OUT_STATUS as EPISODES_STATUS
from pumpwatch.codes import INFUSION, NO_READING, RISK_HIGH, RISK_LOW
from pumpwatch.detectors.evidence import FAULTS, LOGIT_ONE, NOT_JUDGED
from pumpwatch.detectors.evidence import OUT_SCORE as EVIDENCE_SCORE
from pumpwatch.detectors.evidence import OUT_STATUS as EVIDENCE_STATUS
from pumpwatch.detectors.report import (
    OUT_ALARM,
    OUT_CONFIDENCE,
    OUT_PRIORITY,
    OUT_RISK,
    OUT_SCORE,
    OUT_STATUS,
    REPORT_WORDS,
    clear_alarm,
)
from pumpwatch.inputs.sample import OUT_ELAPSED_MIN, OUT_FRESH
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

# This detector's margin for each fault, as the rules and the settings leave it; or `NOT_JUDGED`.
OUT_INFUSION = REPORT_WORDS
OUT_MEAL = OUT_INFUSION + 1
OUT_COMPRESSION = OUT_INFUSION + 2
OUT_SPIKE = OUT_INFUSION + 3
OUT_JUMP = OUT_INFUSION + 4
OUT_AMPLITUDE_LOSS = OUT_INFUSION + 5
OUT_STUCK = OUT_INFUSION + 6
OUT_WORDS = OUT_INFUSION + FAULTS

# Each is 1 or 0.
PARAM_IS_FIRST = 0
PARAM_SCORES_BY_MARGIN = 1  # its score is its highest margin, and has no scale of its own
PARAM_IS_GRADED = 2  # its margins say how sure it is
PARAM_WORDS = 3


@micropython.viper
def own_margin(
    out: ptr32, sample: ptr32, settings: ptr32, evidence: ptr32, episodes: ptr32, fault: int
) -> int:
    shared = episodes[EPISODES_MARGIN + fault]
    if shared == NOT_JUDGED or fault == STUCK_AT:
        return shared
    margin = (
        int(weighed_margin(evidence, settings, fault)) if sample[OUT_FRESH] else out[OUT_INFUSION + fault]
    )
    if fault == INFUSION_AT:
        return int(clamp(margin, episodes[OUT_LEAST_MARGIN], episodes[OUT_MOST_MARGIN]))
    return margin


@micropython.viper
def step(
    out: ptr32,
    sample: ptr32,
    settings: ptr32,
    evidence: ptr32,
    strongest: ptr32,
    episodes: ptr32,
    params: ptr32,
):
    """`evidence` is this detector's, and `strongest` that of all the detectors."""
    clear_alarm(out)
    if sample[OUT_ELAPSED_MIN] == 0:
        return
    highest = NOT_JUDGED
    for fault in range(FAULTS):
        margin = int(own_margin(out, sample, settings, evidence, episodes, fault))
        out[OUT_INFUSION + fault] = margin
        if margin > highest:
            highest = margin
        if episodes[EPISODES_ALARM] != 1 << fault:
            continue
        is_own = params[PARAM_IS_FIRST]
        if episodes[OUT_BY_GUARD] == 0 and int(weighed_margin(strongest, settings, fault)) > 0:
            is_own = 1 if int(weighed_margin(evidence, settings, fault)) > 0 else 0
        if is_own:
            out[OUT_ALARM] = 1 << fault
            out[OUT_PRIORITY] = episodes[EPISODES_PRIORITY + fault]
            if params[PARAM_IS_GRADED] and margin > 0:
                out[OUT_CONFIDENCE] = 50 + 50 * margin // (margin + LOGIT_ONE)

    out[OUT_STATUS] = evidence[EVIDENCE_STATUS]
    if episodes[EPISODES_STATUS] and out[OUT_STATUS] != NO_READING:
        out[OUT_STATUS] = episodes[EPISODES_STATUS]
    out[OUT_SCORE] = evidence[EVIDENCE_SCORE]
    if params[PARAM_SCORES_BY_MARGIN] and highest != NOT_JUDGED:
        out[OUT_SCORE] = highest
    if highest > 0 or episodes[OUT_EVIDENT] & INFUSION:
        out[OUT_RISK] = RISK_HIGH
    else:
        out[OUT_RISK] = RISK_LOW if highest > 0 - LOGIT_ONE else 0
