"""Basal and bolus insulin over the last hours, in mU. The history holds them only as shares of a day's."""

from pumpwatch.inputs.sample import OUT_BASAL_MU, OUT_SKIPPED_TICKS
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

KINDS = 2  # basal, then bolus, as in a sample
KEPT_TICKS = 48

OUT_SUM_MU = 0  # for each kind, over the last 1, 2, ... `HALF_HOURS` half hours
HALF_HOUR_TICKS = 6
HALF_HOURS = KEPT_TICKS // HALF_HOUR_TICKS
OUT_WORDS = KINDS * HALF_HOURS


@micropython.viper
def step(out: ptr32, sample: ptr32, doses: ptr16):
    """`doses` holds each kind newest first. Ticks lost in a gap get this tick's basal, and no bolus."""
    ticks = int(clamp(sample[OUT_SKIPPED_TICKS] + 1, 1, KEPT_TICKS))
    for kind in range(KINDS):
        newest = kind * KEPT_TICKS
        for older in range(KEPT_TICKS):
            at = newest + KEPT_TICKS - 1 - older
            doses[at] = doses[at - ticks] if at - ticks >= newest else 0 if kind else sample[OUT_BASAL_MU]
        doses[newest] = sample[OUT_BASAL_MU + kind]
        total = 0
        for age in range(KEPT_TICKS):
            total += doses[newest + age]
            out[kind * HALF_HOURS + age // HALF_HOUR_TICKS] = total
