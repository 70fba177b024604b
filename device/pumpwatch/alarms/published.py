"""Makes evidence of a detector that rings by its own rules, as the published ones do.

A ring is evidence for its fault, and so is high risk in the hours after it.
"""

from pumpwatch.alarms.words import RULE_MARGIN
from pumpwatch.codes import RISK_HIGH
from pumpwatch.detectors.evidence import EVIDENCE_WORDS, FAULTS, OUT_MARGIN, OUT_SCORE, clear_evidence
from pumpwatch.detectors.report import OUT_ALARM, OUT_RISK, OUT_STATUS
from pumpwatch.detectors.report import OUT_SCORE as REPORT_SCORE
from pumpwatch.inputs.sample import OUT_ELAPSED_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

OUT_WORDS = EVIDENCE_WORDS

NAMED_FOR_MIN = 180

NAMED = 0  # the detector's last alarm
LEFT_MIN = 1
STATE_WORDS = 2


@micropython.viper
def step(out: ptr32, sample: ptr32, report: ptr32, state: ptr32):
    clear_evidence(out, report[OUT_STATUS])
    out[OUT_SCORE] = report[REPORT_SCORE]
    state[LEFT_MIN] = int(clamp(state[LEFT_MIN] - sample[OUT_ELAPSED_MIN], 0, NAMED_FOR_MIN))
    if report[OUT_ALARM]:
        state[NAMED] = report[OUT_ALARM]
    elif report[OUT_RISK] != RISK_HIGH or state[LEFT_MIN] == 0:
        return
    state[LEFT_MIN] = NAMED_FOR_MIN
    for fault in range(FAULTS):
        if state[NAMED] & (1 << fault):
            out[OUT_MARGIN + fault] = RULE_MARGIN
