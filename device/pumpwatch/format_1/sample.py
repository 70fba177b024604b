"""The first stage in format 1. It believes a forward jump of the clock at once, and knows two flags."""

from pumpwatch.codes import INSULIN_UNKNOWN, SET_CHANGE
from pumpwatch.inputs.clock import (
    COUNT_MAX,
    LONGEST_BRIDGED_TICKS,
    SHORTEST_TICK_MIN,
    TICK_MIN,
    minutes_between,
)
from pumpwatch.inputs.sample import (
    BASAL_MAX_MU,
    BOLUS_MAX_MU,
    CARBS_MAX_G,
    DOUBT_TICKS,
    IN_BASAL_MU,
    IN_FLAGS,
    IN_GLUCOSE_MGDL,
    IN_MINUTES,
    INPUT_MAX,
    OLDEST_DOSE_TICKS,
    OUT_ACCEPTED,
    OUT_BASAL_MU,
    OUT_BOLUS_MU,
    OUT_CARBS_G,
    OUT_DAY_TICK,
    OUT_PUMP_TICKS,
    OUT_RESTART,
    OUT_SET_CHANGE,
    OUT_SKIPPED_TICKS,
    PUMP_SILENT_TICKS,
    TICKS_PER_DAY,
    UNKNOWN,
    take_reading,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

OUT_WORDS = 14  # the first words of `pumpwatch.inputs.sample`

STARTED = 0
LAST_CALL_MIN = 1
LAST_TICK_MIN = 2
STRAY_MIN = 3  # the last backward time plus one, or 0
TICKS_DUE = 4
HELD_BASAL_MU = 5
HELD_BOLUS_MU = 6
HELD_CARBS_G = 7
HELD_SET_CHANGE = 8
DOUBT = 9  # ticks until the insulin log is trusted again
STATE_WORDS = 10


@micropython.viper
def hold_amounts(inputs: ptr32, state: ptr32):
    """Add the sample's amounts to those that wait for a tick, saturating."""
    for amount in range(3):
        given = int(clamp(inputs[IN_BASAL_MU + amount], 0, INPUT_MAX))
        state[HELD_BASAL_MU + amount] = int(clamp(state[HELD_BASAL_MU + amount] + given, 0, INPUT_MAX))
    if inputs[IN_FLAGS] > 0:
        state[HELD_SET_CHANGE] = state[HELD_SET_CHANGE] | (inputs[IN_FLAGS] & SET_CHANGE)
        if inputs[IN_FLAGS] & INSULIN_UNKNOWN:
            state[DOUBT] = DOUBT_TICKS


@micropython.viper
def admit(out: ptr32, inputs: ptr32, state: ptr32) -> int:
    """Place a new sample in time, and return how many ticks it makes: 0 to `LONGEST_BRIDGED_TICKS`."""
    now = inputs[IN_MINUTES]
    if now < 0:
        return 0
    since_call = int(minutes_between(state[LAST_CALL_MIN], now))
    since_tick = int(minutes_between(state[LAST_TICK_MIN], now))
    restart = 1 - state[STARTED]
    if restart == 0 and since_call < 0:
        # One stray time is ignored; a second that follows on from it means that the clock was set back.
        since_stray = int(minutes_between(state[STRAY_MIN] - 1, now))
        if state[STRAY_MIN] == 0 or since_stray <= 0 or since_stray > LONGEST_BRIDGED_TICKS * TICK_MIN:
            state[STRAY_MIN] = now + 1
            return 0
        restart = 1
    if restart == 0 and since_call == 0:
        return 0
    state[STARTED] = 1
    state[STRAY_MIN] = 0
    state[LAST_CALL_MIN] = now
    hold_amounts(inputs, state)
    if restart == 0 and since_call < SHORTEST_TICK_MIN and since_tick >= 0 and since_tick < TICK_MIN:
        return 0
    state[LAST_TICK_MIN] = now

    ticks = 1
    if restart == 0 and since_tick > 0:
        ticks = (since_tick + TICK_MIN // 2) // TICK_MIN
    out[OUT_SKIPPED_TICKS] = 0
    if ticks > LONGEST_BRIDGED_TICKS:
        restart = 1
        out[OUT_SKIPPED_TICKS] = int(clamp(ticks - 1, 0, COUNT_MAX))
        state[HELD_BASAL_MU] = state[HELD_BASAL_MU] // ticks
        if ticks > OLDEST_DOSE_TICKS:
            state[HELD_BOLUS_MU] = 0
            state[HELD_CARBS_G] = 0
        ticks = 1
    out[OUT_RESTART] = restart
    return ticks


@micropython.viper
def step(out: ptr32, inputs: ptr32, state: ptr32) -> int:
    """Emit the next tick of the sample in `inputs`, and return how many more are due.

    Ticks that bridge a short gap come first, with a share of the basal insulin and nothing else.
    """
    due = state[TICKS_DUE]
    if due == 0:
        due = int(admit(out, inputs, state))
    out[OUT_ACCEPTED] = 1 if due > 0 else 0
    if due == 0:
        return 0

    basal_mu = state[HELD_BASAL_MU] // due
    state[HELD_BASAL_MU] = state[HELD_BASAL_MU] - basal_mu
    out[OUT_BASAL_MU] = int(clamp(basal_mu, 0, BASAL_MAX_MU))
    if state[DOUBT] > 0:
        state[DOUBT] -= 1
        out[OUT_PUMP_TICKS] = 0
    elif basal_mu > 0:
        out[OUT_PUMP_TICKS] = PUMP_SILENT_TICKS
    else:
        out[OUT_PUMP_TICKS] = int(clamp(out[OUT_PUMP_TICKS] - 1 - out[OUT_SKIPPED_TICKS], 0, COUNT_MAX))

    due -= 1
    state[TICKS_DUE] = due
    out[OUT_DAY_TICK] = (inputs[IN_MINUTES] // TICK_MIN - due + TICKS_PER_DAY) % TICKS_PER_DAY
    if due > 0:
        take_reading(out, UNKNOWN)
        out[OUT_BOLUS_MU] = 0
        out[OUT_CARBS_G] = 0
        out[OUT_SET_CHANGE] = 0
    else:
        take_reading(out, inputs[IN_GLUCOSE_MGDL])
        out[OUT_BOLUS_MU] = int(clamp(state[HELD_BOLUS_MU], 0, BOLUS_MAX_MU))
        out[OUT_CARBS_G] = int(clamp(state[HELD_CARBS_G], 0, CARBS_MAX_G))
        out[OUT_SET_CHANGE] = state[HELD_SET_CHANGE]
        state[HELD_BOLUS_MU] = 0
        state[HELD_CARBS_G] = 0
        state[HELD_SET_CHANGE] = 0
    return due
