"""Decides whether to believe a sample's time. Its words begin the state of the `sample` stage."""

from pumpwatch.viper import micropython, ptr32

TICK_MIN = 5
MINUTES_MASK = 0x3FFFFFFF
HALF_CLOCK_MIN = 0x20000000
COUNT_MAX = 30000

SHORTEST_TICK_MIN = 4
LONGEST_BRIDGED_TICKS = 6
LONGEST_BRIDGED_MIN = LONGEST_BRIDGED_TICKS * TICK_MIN + TICK_MIN // 2
LONGEST_CONFIRMATION_MIN = 180

STARTED = 0
LAST_CALL_MIN = 1
LAST_TICK_MIN = 2
STRAY_MIN = 3  # the time of a jump that awaits confirmation, plus one; or 0
CLOCK_WORDS = 4

# What a sample's time can be. From `EARLY` on, it is believed.
UNUSABLE = 0
JUMPED_AHEAD = 1
EARLY = 2
ON_TIME = 3
RESTARTED = 4


@micropython.viper
def minutes_between(earlier: int, later: int) -> int:
    """Signed distance on a clock that wraps at 2^30."""
    return ((later - earlier + HALF_CLOCK_MIN) & MINUTES_MASK) - HALF_CLOCK_MIN


@micropython.viper
def judge_time(state: ptr32, now: int) -> int:
    """A jump either way is believed only when the next sample follows on from it."""
    if now < 0:
        return UNUSABLE
    if state[STARTED] == 0:
        return RESTARTED
    since_call = int(minutes_between(state[LAST_CALL_MIN], now))
    if since_call == 0:
        return UNUSABLE
    if since_call > 0 and since_call <= LONGEST_BRIDGED_MIN:
        if since_call < SHORTEST_TICK_MIN and int(minutes_between(state[LAST_TICK_MIN], now)) < TICK_MIN:
            return EARLY
        return ON_TIME
    if state[STRAY_MIN]:
        since_stray = int(minutes_between(state[STRAY_MIN] - 1, now))
        if since_stray == 0:
            return UNUSABLE
        if since_stray > 0 and since_stray <= LONGEST_CONFIRMATION_MIN:
            return RESTARTED
    state[STRAY_MIN] = now + 1
    return JUMPED_AHEAD if since_call > 0 else UNUSABLE
