"""The first stage: turns whatever firmware passes into ticks, 5 minutes apart and within range."""

from pumpwatch.codes import BASAL_ESTIMATED, INSULIN_UNKNOWN, NEW_SENSOR, SET_CHANGE, SUSPENDED
from pumpwatch.inputs.clock import (
    CLOCK_WORDS,
    COUNT_MAX,
    EARLY,
    LAST_CALL_MIN,
    LAST_TICK_MIN,
    LONGEST_BRIDGED_TICKS,
    ON_TIME,
    RESTARTED,
    SHORTEST_TICK_MIN,
    STARTED,
    STRAY_MIN,
    UNUSABLE,
    judge_time,
    minutes_between,
)
from pumpwatch.inputs.clock import MINUTES_MASK as MINUTES_MASK
from pumpwatch.inputs.clock import TICK_MIN as TICK_MIN
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr32

TICKS_PER_HOUR = 12
TICKS_PER_DAY = 288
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

LONGEST_DROPOUT_TICKS = 4
OLDEST_DOSE_TICKS = 6 * TICKS_PER_HOUR
PUMP_SILENT_TICKS = 12 * TICKS_PER_HOUR
DOUBT_TICKS = 3 * TICKS_PER_HOUR

EVENTS = INSULIN_UNKNOWN | NEW_SENSOR | SUSPENDED | BASAL_ESTIMATED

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
OUT_EARLY = 14  # 1: the sample made no tick only because none was due yet
OUT_ELAPSED_MIN = 15  # since the last sample that made a tick; 0 on a tick that only bridges a gap
OUT_UNREAD_MIN = 16  # since the last reading before this tick
OUT_EVENTS = 17  # the flags in `EVENTS` that were passed since the last tick
OUT_BOLUS_LOG = 18  # 1: boluses are logged, over a basal that is known or estimated
OUT_WORDS = 19

TICKS_DUE = CLOCK_WORDS
# What waits for the next tick.
HELD_BASAL_MU = TICKS_DUE + 1
HELD_BOLUS_MU = TICKS_DUE + 2
HELD_CARBS_G = TICKS_DUE + 3
HELD_FLAGS = TICKS_DUE + 4
HELD_GLUCOSE_MGDL = TICKS_DUE + 5
HELD_MIN = TICKS_DUE + 6
UNREAD_MIN = TICKS_DUE + 7
# Ticks until the logged basal is trusted again, until the boluses are, and until the pump counts as silent.
BASAL_DOUBT = TICKS_DUE + 8
BOLUS_DOUBT = TICKS_DUE + 9
PUMP_HEARD = TICKS_DUE + 10
STATE_WORDS = TICKS_DUE + 11


@micropython.viper
def hold_amounts(inputs: ptr32, state: ptr32):
    """Add the sample's amounts and flags to those that wait for a tick, saturating."""
    for amount in range(3):
        given = int(clamp(inputs[IN_BASAL_MU + amount], 0, INPUT_MAX))
        state[HELD_BASAL_MU + amount] = int(clamp(state[HELD_BASAL_MU + amount] + given, 0, INPUT_MAX))
    flags = int(clamp(inputs[IN_FLAGS], 0, INPUT_MAX))
    if inputs[IN_BASAL_MU] < 0:
        flags |= INSULIN_UNKNOWN
    state[HELD_FLAGS] |= flags
    if flags & BASAL_ESTIMATED:
        state[BASAL_DOUBT] = DOUBT_TICKS
    elif flags & INSULIN_UNKNOWN:
        state[BASAL_DOUBT] = DOUBT_TICKS
        state[BOLUS_DOUBT] = DOUBT_TICKS


@micropython.viper
def pass_ticks(state: ptr32, ticks: int):
    for timer in range(BASAL_DOUBT, STATE_WORDS):
        state[timer] = int(clamp(state[timer] - ticks, 0, COUNT_MAX))


@micropython.viper
def admit(out: ptr32, inputs: ptr32, state: ptr32) -> int:
    """Place a new sample in time, and return how many ticks it makes: 0 to `LONGEST_BRIDGED_TICKS`."""
    now = inputs[IN_MINUTES]
    verdict = int(judge_time(state, now))
    out[OUT_EARLY] = 1 if verdict == EARLY else 0
    if verdict == UNUSABLE:
        return 0
    elapsed_min = int(minutes_between(state[LAST_TICK_MIN], now))
    if state[STARTED] == 0 or elapsed_min <= 0:
        elapsed_min = TICK_MIN
    elapsed_min = int(clamp(elapsed_min, SHORTEST_TICK_MIN, COUNT_MAX))
    ticks = (elapsed_min + TICK_MIN // 2) // TICK_MIN
    if verdict == RESTARTED:
        # The sample that made the jump brought the doses of the whole gap, with no time for them.
        pass_ticks(state, ticks - 1)
        state[HELD_BASAL_MU] = 0
        if ticks > OLDEST_DOSE_TICKS:
            state[HELD_BOLUS_MU] = 0
            state[HELD_CARBS_G] = 0
        state[HELD_GLUCOSE_MGDL] = 0
    hold_amounts(inputs, state)
    if verdict < EARLY:
        return 0

    state[STARTED] = 1
    state[STRAY_MIN] = 0
    state[LAST_CALL_MIN] = now
    if inputs[IN_GLUCOSE_MGDL] >= PLAUSIBLE_MIN_MGDL and inputs[IN_GLUCOSE_MGDL] <= PLAUSIBLE_MAX_MGDL:
        state[HELD_GLUCOSE_MGDL] = inputs[IN_GLUCOSE_MGDL]
    if verdict == EARLY:
        return 0
    state[LAST_TICK_MIN] = now
    state[HELD_MIN] = elapsed_min
    if verdict == ON_TIME:
        out[OUT_RESTART] = 0
        out[OUT_SKIPPED_TICKS] = 0
        return int(clamp(ticks, 1, LONGEST_BRIDGED_TICKS))
    out[OUT_RESTART] = 1
    out[OUT_SKIPPED_TICKS] = ticks - 1
    return 1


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
def take_basal(out: ptr32, state: ptr32, ticks_due: int):
    basal_mu = state[HELD_BASAL_MU] // ticks_due
    state[HELD_BASAL_MU] -= basal_mu
    out[OUT_BASAL_MU] = int(clamp(basal_mu, 0, BASAL_MAX_MU))
    if basal_mu > 0 or state[HELD_FLAGS] & BASAL_ESTIMATED:
        state[PUMP_HEARD] = PUMP_SILENT_TICKS
    out[OUT_PUMP_TICKS] = 0 if state[BASAL_DOUBT] else state[PUMP_HEARD]
    out[OUT_BOLUS_LOG] = 1 if state[PUMP_HEARD] and state[BOLUS_DOUBT] == 0 else 0
    pass_ticks(state, 1)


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
    take_basal(out, state, due)
    due -= 1
    state[TICKS_DUE] = due
    out[OUT_DAY_TICK] = (inputs[IN_MINUTES] // TICK_MIN - due) % TICKS_PER_DAY

    # 1 on the sample's own tick, which takes all that is held.
    own = 0 if due else 1
    take_reading(out, own * state[HELD_GLUCOSE_MGDL])
    out[OUT_BOLUS_MU] = own * int(clamp(state[HELD_BOLUS_MU], 0, BOLUS_MAX_MU))
    out[OUT_CARBS_G] = own * int(clamp(state[HELD_CARBS_G], 0, CARBS_MAX_G))
    out[OUT_SET_CHANGE] = own * (state[HELD_FLAGS] & SET_CHANGE)
    out[OUT_EVENTS] = own * (state[HELD_FLAGS] & EVENTS)
    out[OUT_ELAPSED_MIN] = own * state[HELD_MIN]
    out[OUT_UNREAD_MIN] = int(clamp(state[UNREAD_MIN] + out[OUT_ELAPSED_MIN], 0, COUNT_MAX))
    state[UNREAD_MIN] = 0 if out[OUT_FRESH] else out[OUT_UNREAD_MIN]
    if own:
        for held in range(HELD_BOLUS_MU, HELD_MIN):
            state[held] = 0
    return due
