"""Hands an imported model's score to the alarm system, with its distance from the threshold."""

from pumpwatch.detectors.evidence import EVIDENCE_WORDS, LOGIT_ONE, OUT_MARGIN, OUT_SCORE, clear_evidence
from pumpwatch.features.columns import OUT_READY, OUT_STATUS
from pumpwatch.viper import micropython, ptr32

OUT_WORDS = EVIDENCE_WORDS

# `levels` holds the score words that lie from -8 to 8 steps from the threshold.
STEPS = 8
LEVELS = 2 * STEPS + 1

PARAM_SCORE_WORD = 0
PARAM_FAULT = 1
PARAM_WORDS = 2


@micropython.viper
def margin_of(score: int, levels: ptr32) -> int:
    """`LOGIT_ONE` a step, and linear within one. It is above 0 just when `score` passes the middle level."""
    passed = 0
    # At most `LEVELS` passes.
    while passed < LEVELS and score > levels[passed]:
        passed += 1
    if passed == LEVELS:
        return STEPS * LOGIT_ONE
    margin = (passed - STEPS) * LOGIT_ONE
    if passed == 0:
        return margin
    width = levels[passed] - levels[passed - 1]
    shift = 10 if width >> 20 else 0  # so that the product fits
    return margin - ((levels[passed] - score) >> shift) * LOGIT_ONE // ((width >> shift) + 1)


@micropython.viper
def step(out: ptr32, columns: ptr32, values: ptr32, params: ptr32, levels: ptr32):
    clear_evidence(out, columns[OUT_STATUS])
    if columns[OUT_READY]:
        score = values[params[PARAM_SCORE_WORD]]
        out[OUT_SCORE] = score
        out[OUT_MARGIN + params[PARAM_FAULT]] = int(margin_of(score, levels))
