"""Keeps the hourly profiles of glucose and boluses in step with the person's day, when that moves.

The profiles are turned by whole hours, so that they always lie on the hours of the `minutes` clock, as
`load_learned` expects. A move that firmware does not declare is found by a CUSUM test for each possible
shift: of how much better the hours that pass would fit the profiles, in squared error, if those were turned.
"""

from pumpwatch.features.habits import (
    DAY_EXCESS,
    GLUCOSE_PROFILE,
    HOURS,
    RECENT_BITS,
    UNUSUAL_TICKS,
    profile_at,
)
from pumpwatch.features.history import BOLUS, EXCESS, change
from pumpwatch.inputs.sample import OUT_BOLUS_LOG, OUT_DAY_TICK, OUT_STEADY_TICKS, TICK_MIN, TICKS_PER_HOUR
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

# Less than this is within the usual scatter of meals.
LEAST_SHIFT_HOURS = 3
# No one hour may count for much, so each figure is clamped: in mg/dL, or thousandths of the daily insulin.
FARTHEST_MGDL = 60
LARGEST_BOLUS = 200
LARGEST_USUAL = 30
# From the sum of three hours of a profile, in Q7: their mean glucose, and their mean bolus an hour.
GLUCOSE_DIVISOR = 3 << 7
BOLUS_DIVISOR = GLUCOSE_DIVISOR // TICKS_PER_HOUR
# Evidence fades over days, or weeks of an irregular life would add up to a shift.
FADE_BITS = 8
# From here on the profiles may be learning the new day, and the test goes on with them as they were.
SUSPECTED = 16000
CERTAIN = 70000

HOUR = 0
DECLARED_HOURS = 1  # by which the profiles have been turned
USUAL = 2  # each profile, smoothed
EVIDENCE = USUAL + 2 * HOURS  # by hours of shift
CLOCK_WORDS = EVIDENCE + HOURS


@micropython.viper
def turn_profiles(clock: ptr32, learned: ptr16, hours: int):
    """Make them 0 to 23 `hours` later, and start the test again."""
    for at in range(2 * HOURS):
        clock[USUAL + at] = learned[GLUCOSE_PROFILE + at - at % HOURS + (at - hours) % HOURS]
    for at in range(2 * HOURS):
        learned[GLUCOSE_PROFILE + at] = clock[USUAL + at]
        clock[USUAL + at] = 0
        clock[EVIDENCE + (at >> 1)] = 0


@micropython.viper
def weigh_hour(clock: ptr32, learned: ptr16, glucose_mgdl: int, bolus: int):
    """Test the hour that has just ended, and turn the profiles if a shift is now certain."""
    unshifted = 0
    likeliest = 0
    for shift in range(HOURS):
        at = USUAL + (clock[HOUR] - shift) % HOURS
        glucose_error = glucose_mgdl - clock[at]
        bolus_error = bolus - clock[at + HOURS]
        misfit = glucose_error * glucose_error + 2 * bolus_error * bolus_error
        if shift == 0:
            unshifted = misfit
        elif shift >= LEAST_SHIFT_HOURS and shift <= HOURS - LEAST_SHIFT_HOURS:
            evidence = clock[EVIDENCE + shift]
            evidence += unshifted - misfit - (evidence >> FADE_BITS)
            clock[EVIDENCE + shift] = evidence if evidence > 0 else 0
            if evidence > clock[EVIDENCE + likeliest]:
                likeliest = shift
    evidence = clock[EVIDENCE + likeliest]
    if evidence >= CERTAIN:
        turn_profiles(clock, learned, likeliest)
    elif evidence < SUSPECTED:
        for at in range(2 * HOURS):
            total = 0
            for near in range(-1, 2):
                total += int(profile_at(learned, GLUCOSE_PROFILE + at - at % HOURS + (at + near) % HOURS))
            total //= GLUCOSE_DIVISOR if at < HOURS else BOLUS_DIVISOR
            clock[USUAL + at] = int(clamp(total, 0 - LARGEST_USUAL, LARGEST_USUAL))


@micropython.viper
def is_telling(sample: ptr32, state: ptr32) -> int:
    """Whether the last hour was logged in full, and not in a spell of unusual highs, as from a failing set."""
    return (
        sample[OUT_BOLUS_LOG]
        if sample[OUT_STEADY_TICKS] > TICKS_PER_HOUR and state[UNUSUAL_TICKS] == 0
        else 0
    )


@micropython.viper
def follow_day(
    clock: ptr32, learned: ptr16, rings: ptr16, state: ptr32, facts: ptr32, sample: ptr32, declared_min: int
) -> int:
    """Return this tick's hour in the profiles. `declared_min` is the total of the declared shifts."""
    hours = (declared_min + 30) // 60
    # What is left of the declared shift, up to half an hour either way, moves the hours' edges.
    hour = (sample[OUT_DAY_TICK] - (declared_min + 2) // TICK_MIN) // TICKS_PER_HOUR
    hour = (hour + hours) % HOURS
    if hours != clock[DECLARED_HOURS]:
        turn_profiles(clock, learned, (hours - clock[DECLARED_HOURS]) % HOURS)
        clock[DECLARED_HOURS] = hours
    elif hour != clock[HOUR] and int(is_telling(sample, state)):
        excess = int(change(rings, state, EXCESS, 1, TICKS_PER_HOUR + 1)) // TICKS_PER_HOUR
        glucose_mgdl = int(
            clamp(excess - (facts[DAY_EXCESS] >> RECENT_BITS), 0 - FARTHEST_MGDL, FARTHEST_MGDL)
        )
        bolus = int(clamp(int(change(rings, state, BOLUS, 1, TICKS_PER_HOUR + 1)), 0, LARGEST_BOLUS))
        weigh_hour(clock, learned, glucose_mgdl, bolus)
    clock[HOUR] = hour
    return hour
