"""The known-answer test that a build must pass on the board before it replaces the last one."""

import numpy as np

from pumpwatch import codes
from pumpwatch.inputs import sample
from pumpwatch_codegen.errors import CheckFailed
from pumpwatch_hil.rig import Rig
from pumpwatch_host.engine import Words

HISTORY_DAYS = 8
COLD_SAMPLES = 2
WARM_SAMPLES = 12
TICKS_PER_MEAL = 8 * sample.TICKS_PER_HOUR
RISE_TICKS = 4 * sample.TICKS_PER_HOUR


def known_samples() -> Words:
    """Days of regular meals, past every warm-up, and then a rise that extra insulin does not stop."""
    tick = np.arange(HISTORY_DAYS * sample.TICKS_PER_DAY)
    since_meal = tick % TICKS_PER_MEAL
    rising = np.maximum(tick - (len(tick) - RISE_TICKS), 0)
    samples = np.zeros((len(tick), sample.IN_WORDS), np.int32)
    samples[:, sample.IN_MINUTES] = tick * sample.TICK_MIN
    samples[:, sample.IN_GLUCOSE_MGDL] = 105 + np.maximum(60 - 4 * abs(since_meal - 15), 0) + tick**2 % 7
    samples[:, sample.IN_GLUCOSE_MGDL] += 6 * rising
    samples[:, sample.IN_BASAL_MU] = 80 + 15 * rising
    samples[:, sample.IN_BOLUS_MU] = 5000 * (since_meal == 0)
    samples[:, sample.IN_CARBS_G] = 50 * (since_meal == 0)
    samples[:, sample.IN_FLAGS] = codes.SET_CHANGE * (tick % (3 * sample.TICKS_PER_DAY) == 0)
    return samples


def self_test(rig: Rig) -> int:
    """Compare the board's outputs with the host's, cold and warm, and return the number of samples."""
    samples = known_samples()
    ramps = np.arange(len(samples))[:, None] % 100 * 1000 + np.arange(rig.model.input_words - sample.IN_WORDS)
    samples = np.hstack([samples, ramps])  # as the extra signals, if the model reads any
    for start, count in ((0, COLD_SAMPLES), (len(samples) - WARM_SAMPLES, WARM_SAMPLES)):
        rig.begin(samples[:start])
        steps = rig.feed(samples[start : start + count])
        if steps.first_mismatch:
            raise CheckFailed(f"the self-test on {rig.target.name} differs at {steps.first_mismatch}.")
        if not steps.heap_locked:
            raise CheckFailed(f"the self-test could not lock the heap of {rig.target.name}.")
    return COLD_SAMPLES + WARM_SAMPLES
