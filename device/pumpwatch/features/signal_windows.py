"""The recent level and change of each extra signal that a model reads, in thousandths of its unit."""

from pumpwatch.codes import JUDGING, NO_SIGNAL, SIGNAL_MISSING, WARMING_UP
from pumpwatch.inputs.sample import LONGEST_DROPOUT_TICKS, OUT_RESTART
from pumpwatch.inputs.signals import OUT_SIGNAL
from pumpwatch.kernels.delay_lines import push
from pumpwatch.viper import micropython, ptr32

SHORT_TICKS = 6
LONG_TICKS = 24

OUT_STATUS = 0
OUT_FIGURE = 1  # each signal's
OUT_WORDS = OUT_FIGURE
LEVEL = 0
SHORT_MEAN = 1
SHORT_CHANGE = 2
LONG_CHANGE = 3
FIGURES = 4

PARAM_SIGNALS = 0
PARAM_WARM_TICKS = 1  # the longest window in use
PARAM_WORDS = 2

# Each signal's state.
HOLD_TICKS = 0  # for which its last value may still stand in; 0: it is missing
KNOWN_TICKS = 1  # since it was last missing
VALUES = 2  # newest first
SIGNAL_WORDS = VALUES + LONG_TICKS + 1


@micropython.viper
def step(out: ptr32, sample: ptr32, signal_slots: ptr32, params: ptr32, state: ptr32):
    """A signal is held through a short dropout. After a longer one, its windows must fill again."""
    status = JUDGING
    for signal in range(params[PARAM_SIGNALS]):
        at = signal * SIGNAL_WORDS
        hold_ticks = 0 if sample[OUT_RESTART] else state[at + HOLD_TICKS]
        known_ticks = state[at + KNOWN_TICKS] if hold_ticks else 0
        value = sample[OUT_SIGNAL + signal_slots[signal]]
        if value != NO_SIGNAL:
            hold_ticks = LONGEST_DROPOUT_TICKS + 1
        else:
            value = state[at + VALUES]
            hold_ticks -= 1 if hold_ticks else 0
        if hold_ticks == 0:
            status = SIGNAL_MISSING
        elif known_ticks < params[PARAM_WARM_TICKS]:
            known_ticks += 1
            status = WARMING_UP if status == JUDGING else status
        state[at + HOLD_TICKS] = hold_ticks
        state[at + KNOWN_TICKS] = known_ticks
        push(state, at + VALUES, LONG_TICKS + 1, value)

        total = 0
        for age in range(SHORT_TICKS):
            total += state[at + VALUES + age]
        first = OUT_FIGURE + signal * FIGURES
        out[first + LEVEL] = value
        out[first + SHORT_MEAN] = total // SHORT_TICKS
        out[first + SHORT_CHANGE] = value - state[at + VALUES + SHORT_TICKS]
        out[first + LONG_CHANGE] = value - state[at + VALUES + LONG_TICKS]
    out[OUT_STATUS] = status
