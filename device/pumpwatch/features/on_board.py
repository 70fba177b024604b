"""Glucose, and insulin and carbs on board: the encoder's three signals."""

from pumpwatch.inputs.sample import (
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_CARBS_G,
    OUT_GLUCOSE_MGDL,
    OUT_SKIPPED_TICKS,
)
from pumpwatch.kernels.filters import convolve_q10
from pumpwatch.viper import micropython, ptr16, ptr32

TAPS = 84
DG_PER_G = 10

OUT_CGM_MGDL = 0
OUT_IOB_MU = 1
OUT_COB_DG = 2
OUT_TICKS_SEEN = 3  # up to TAPS, after which the sums are whole
OUT_WORDS = 4

NEWEST = 0
STATE_WORDS = 1


@micropython.viper
def step(
    out: ptr32, sample: ptr32, iob_q10: ptr16, cob_q10: ptr16, state: ptr32, insulin: ptr16, carbs: ptr16
):
    """Convolve the last 7 hours with each curve. Ticks lost in a gap get this tick's basal and no carbs."""
    newest = state[NEWEST]
    # At most `TAPS` passes.
    for _ in range(sample[OUT_SKIPPED_TICKS] if sample[OUT_SKIPPED_TICKS] < TAPS else TAPS):
        newest = (newest + 1) % TAPS
        insulin[newest] = sample[OUT_BASAL_MU]
        carbs[newest] = 0
    newest = (newest + 1) % TAPS
    state[NEWEST] = newest
    insulin[newest] = sample[OUT_BASAL_MU] + sample[OUT_BOLUS_MU]
    carbs[newest] = sample[OUT_CARBS_G] * DG_PER_G
    out[OUT_CGM_MGDL] = sample[OUT_GLUCOSE_MGDL]
    out[OUT_IOB_MU] = int(convolve_q10(insulin, iob_q10, newest, TAPS))
    out[OUT_COB_DG] = int(convolve_q10(carbs, cob_q10, newest, TAPS))
    if out[OUT_TICKS_SEEN] < TAPS:
        out[OUT_TICKS_SEEN] += 1
