"""The first stage: turns whatever firmware passes into ticks, 5 minutes apart and within range."""

from pumpwatch.codes import INSULIN_UNKNOWN, SET_CHANGE
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

TICK_MIN = 5
TICKS_PER_HOUR = 12
TICKS_PER_DAY = 288
MINUTES_MASK = 0x3FFFFFFF
HALF_CLOCK_MIN = 0x20000000
INPUT_MAX = 0x0FFFFFFF
UNKNOWN = -1

PLAUSIBLE_MIN_MGDL = 20
PLAUSIBLE_MAX_MGDL = 1000
GLUCOSE_MIN_MGDL = 40
GLUCOSE_MAX_MGDL = 400
GLUCOSE_START_MGDL = 120
BASAL_MAX_MU = 3000
BOLUS_MAX_MU = 60000
INSULIN_MAX_MU = BASAL_MAX_MU + BOLUS_MAX_MU
CARBS_MAX_G = 500

SHORTEST_TICK_MIN = 4
LONGEST_BRIDGED_TICKS = 6
LONGEST_DROPOUT_TICKS = 4
OLDEST_DOSE_TICKS = 6 * TICKS_PER_HOUR
PUMP_SILENT_TICKS = 12 * TICKS_PER_HOUR
DOUBT_TICKS = 3 * TICKS_PER_HOUR
COUNT_MAX = 30000

IN_MINUTES = 0
IN_GLUCOSE_MGDL = 1
IN_BASAL_MU = 2
IN_BOLUS_MU = 3
IN_CARBS_G = 4
IN_FLAGS = 5
IN_WORDS = 6

OUT_ACCEPTED = 0  # 0: the sample made no tick, and no other stage runs
OUT_FRESH = 1  # 1: this tick has a reading
OUT_GLUCOSE_MGDL = 2  # the latest reading, held through missing ones
OUT_BASAL_MU = 3
OUT_BOLUS_MU = 4
OUT_CARBS_G = 5
OUT_SET_CHANGE = 6
OUT_RESTART = 7  # 1: the first tick, or the first after a gap too long to bridge
OUT_SKIPPED_TICKS = 8  # ticks lost in that gap
OUT_RUN_TICKS = 9  # ticks since the restart, this one included
OUT_STEADY_TICKS = 10  # ticks since readings began or came back from a long dropout, this one included
OUT_MISSING_TICKS = 11  # ticks in a row without a reading
OUT_PUMP_TICKS = 12  # above 0 while the pump has lately logged basal insulin, and its log is whole
OUT_DAY_TICK = 13  # 0..287, from an arbitrary hour
OUT_WORDS = 14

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
def minutes_between(earlier: int, later: int) -> int:
    """Signed distance on a clock that wraps at 2^30."""
    return ((later - earlier + HALF_CLOCK_MIN) & MINUTES_MASK) - HALF_CLOCK_MIN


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
def take_reading(out: ptr32, glucose_mgdl: int):
    if out[OUT_RESTART]:
        out[OUT_RUN_TICKS] = 0
        out[OUT_STEADY_TICKS] = 0
    if out[OUT_GLUCOSE_MGDL] == 0:
        out[OUT_GLUCOSE_MGDL] = GLUCOSE_START_MGDL
    out[OUT_RUN_TICKS] = int(clamp(out[OUT_RUN_TICKS] + 1, 0, COUNT_MAX))
    if glucose_mgdl >= PLAUSIBLE_MIN_MGDL and glucose_mgdl <= PLAUSIBLE_MAX_MGDL:
        out[OUT_FRESH] = 1
        out[OUT_GLUCOSE_MGDL] = int(clamp(glucose_mgdl, GLUCOSE_MIN_MGDL, GLUCOSE_MAX_MGDL))
        out[OUT_MISSING_TICKS] = 0
    else:
        out[OUT_FRESH] = 0
        out[OUT_MISSING_TICKS] = int(clamp(out[OUT_MISSING_TICKS] + 1, 0, COUNT_MAX))
    if out[OUT_MISSING_TICKS] > LONGEST_DROPOUT_TICKS:
        out[OUT_STEADY_TICKS] = 0
    elif out[OUT_FRESH] or out[OUT_STEADY_TICKS]:
        out[OUT_STEADY_TICKS] = int(clamp(out[OUT_STEADY_TICKS] + 1, 0, COUNT_MAX))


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
