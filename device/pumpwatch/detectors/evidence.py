"""The words with which a scorer's output begins. It only scores: the alarm system decides what rings."""

from pumpwatch.viper import micropython, ptr32

# Faults are in the order of their alarm bits, the pump's first.
PUMP_FAULTS = 2
FAULTS = 7
ALL_ALARMS = (1 << FAULTS) - 1

# A margin is a distance above the threshold. `LOGIT_ONE` of it is a unit of log-odds, or a like step.
LOGIT_ONE = 256
MARGIN_MAX = 0x7FFF
NOT_JUDGED = -0x8000

OUT_STATUS = 0
OUT_SCORE = 1  # on the scorer's own scale
OUT_MARGIN = 2  # by fault; above 0, it is evidence
EVIDENCE_WORDS = OUT_MARGIN + FAULTS


@micropython.viper
def clear_evidence(out: ptr32, status: int):
    out[OUT_STATUS] = status
    out[OUT_SCORE] = 0
    for fault in range(FAULTS):
        out[OUT_MARGIN + fault] = NOT_JUDGED
