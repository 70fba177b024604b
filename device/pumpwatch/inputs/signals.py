"""The first stage of a model that reads extra signals, such as line pressure: `sample`, and then those."""

from pumpwatch.codes import NO_SIGNAL
from pumpwatch.inputs.sample import IN_WORDS as SAMPLE_IN_WORDS
from pumpwatch.inputs.sample import INPUT_MAX
from pumpwatch.inputs.sample import OUT_WORDS as SAMPLE_OUT_WORDS
from pumpwatch.inputs.sample import step as clean_sample
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

SIGNALS = 4
SIGNAL_MAX = INPUT_MAX

IN_SIGNAL = SAMPLE_IN_WORDS
IN_WORDS = IN_SIGNAL + SIGNALS

OUT_SIGNAL = SAMPLE_OUT_WORDS  # each in thousandths of its unit, or `NO_SIGNAL`
OUT_WORDS = OUT_SIGNAL + SIGNALS


@micropython.viper
def step(out: ptr32, inputs: ptr32, state: ptr32) -> int:
    """A tick that only bridges a gap has no signals."""
    due = int(clean_sample(out, inputs, state))
    for signal in range(SIGNALS):
        value = inputs[IN_SIGNAL + signal]
        limited = int(clamp(value, 0 - SIGNAL_MAX, SIGNAL_MAX))
        out[OUT_SIGNAL + signal] = NO_SIGNAL if due or value <= NO_SIGNAL else limited
    return due
