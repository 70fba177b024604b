"""Two equal compartments, through which a dose reaches the blood."""

from pumpwatch.inputs.sample import TICK_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

LAG_MIN = 50
PLASMA_MAX = 65535


@micropython.viper
def absorb(state: ptr32, at: int, dose: int) -> int:
    """Five 1-minute steps of s = 0.98 s + dose / 5, p = 0.98 p + 0.02 s; returns p, at most 65535.

    The impulse response is t exp(-0.02 t). `state[at]` and the next word hold s and p in Q8, and stay below
    2^28 for a dose of 0 to 65535.
    """
    depot = state[at]
    plasma = state[at + 1]
    for _ in range(TICK_MIN):
        depot += (dose << 8) // TICK_MIN - (depot + LAG_MIN // 2) // LAG_MIN
        plasma += (depot - plasma + LAG_MIN // 2) // LAG_MIN
    state[at] = depot
    state[at + 1] = plasma
    return int(clamp((plasma + 128) >> 8, 0, PLASMA_MAX))
