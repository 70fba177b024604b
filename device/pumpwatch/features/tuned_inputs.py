"""What the trees of a fine-tuned `fused` read: its networks' inputs, and how much glucose wavers.

Trees cannot add up swings of either sign, so that is done here, for swings of four lengths:
the running mean of |g[0] - 2 g[-lag] + g[-2 lag]|, for lags of 1, 2, 4 and 8 ticks.
"""

from pumpwatch.features.network_inputs import FEATURES
from pumpwatch.inputs.sample import OUT_GLUCOSE_MGDL, OUT_RESTART
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.kernels.delay_lines import push
from pumpwatch.viper import micropython, ptr32

LAGS = 4
PAST_TICKS = (1 << LAGS) + 1
MEAN_TICKS = 12
LARGEST_BEND_MGDL = 20  # for each tick of the lag, so that one jump does not pass for an hour of wavering

OUT_WAVER_Q6 = 0  # by lag, in mg/dL
OUT_FEATURE = LAGS
OUT_WORDS = 128  # all that a tree can address, so the networks' first inputs are left out


@micropython.viper
def step(out: ptr32, sample: ptr32, features: ptr32, past: ptr32):
    for _ in range(PAST_TICKS if sample[OUT_RESTART] else 1):
        push(past, 0, PAST_TICKS, sample[OUT_GLUCOSE_MGDL])
    for at in range(LAGS):
        bend = past[0] - 2 * past[1 << at] + past[2 << at]
        bend = int(clamp(bend if bend > 0 else 0 - bend, 0, LARGEST_BEND_MGDL << at))
        out[OUT_WAVER_Q6 + at] += ((bend << 6) - out[OUT_WAVER_Q6 + at]) // MEAN_TICKS
    for word in range(OUT_FEATURE, OUT_WORDS):
        out[word] = features[word + FEATURES - OUT_WORDS]
