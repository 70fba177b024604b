"""Keeps the hourly profiles of glucose and boluses in step with the person's day, when that moves.

The profiles are turned by whole hours, so that they always lie on the hours of the `minutes` clock, as
`load_learned` expects. A jump of that clock which firmware does not declare opens a sequential test for each
shift that it may have made: of how much better the hours that pass would fit the profiles, in squared error,
if those were turned. Without a jump nothing is tested: to tell a shift from an irregular life would take as
long as the profiles take to learn the new day.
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
from pumpwatch.inputs.sample import (
    OUT_BOLUS_LOG,
    OUT_DAY_TICK,
    OUT_FRESH,
    OUT_GLUCOSE_MGDL,
    OUT_RESTART,
    OUT_SKIPPED_TICKS,
    OUT_STEADY_TICKS,
    TICK_MIN,
    TICKS_PER_HOUR,
)
from pumpwatch.kernels.arithmetic import clamp
from pumpwatch.viper import micropython, ptr16, ptr32

# Less than this is within the usual scatter of meals.
LEAST_SHIFT_HOURS = 3
# Between the readings on both sides of a jump that took no time.
UNBROKEN_MGDL = 25
# No one hour may count for much, so each figure is clamped: in mg/dL, or thousandths of the daily insulin.
FARTHEST_MGDL = 60
LARGEST_BOLUS = 200
LARGEST_USUAL = 30
# From the sum of three hours of a profile, in Q7: their mean glucose, and their mean bolus an hour.
GLUCOSE_DIVISOR = 3 << 7
BOLUS_DIVISOR = GLUCOSE_DIVISOR // TICKS_PER_HOUR
# A test ends at 0 or at `CERTAIN`. A true shift of 6 h earns about 25,000 a day.
FIRST_EVIDENCE = 40000
CERTAIN = 65000
HOURLY_FADE = 250  # ends within a week a test that learns nothing

HOUR = 0
DECLARED_HOURS = 1  # by which the profiles have been turned
LAST_MGDL = 2  # 0 before the first tick
USUAL = 3  # each profile as it was at the jump, smoothed
EVIDENCE = USUAL + 2 * HOURS  # by hours of shift
CLOCK_WORDS = EVIDENCE + HOURS


@micropython.viper
def turn_profiles(clock: ptr32, learned: ptr16, hours: int):
    """Make them 0 to 23 `hours` later, and end every test."""
    for at in range(2 * HOURS):
        clock[USUAL + at] = learned[GLUCOSE_PROFILE + at - at % HOURS + (at - hours) % HOURS]
    for at in range(2 * HOURS):
        learned[GLUCOSE_PROFILE + at] = clock[USUAL + at]
        clock[USUAL + at] = 0
        clock[EVIDENCE + (at >> 1)] = 0


@micropython.viper
def open_tests(clock: ptr32, learned: ptr16, sample: ptr32, jump_hours: int):
    """A jump ahead is a gap, unless glucose goes on unbroken. A jump back can hide any length of time."""
    step_mgdl = sample[OUT_GLUCOSE_MGDL] - clock[LAST_MGDL]
    is_unbroken = sample[OUT_FRESH] if step_mgdl * step_mgdl <= UNBROKEN_MGDL * UNBROKEN_MGDL else 0
    if is_unbroken and (jump_hours < LEAST_SHIFT_HOURS or jump_hours > HOURS - LEAST_SHIFT_HOURS):
        return  # such as the end of summer time
    opened = 0
    for shift in range(LEAST_SHIFT_HOURS, HOURS - LEAST_SHIFT_HOURS + 1):
        if sample[OUT_SKIPPED_TICKS] == 0 or (is_unbroken and shift == jump_hours):
            clock[EVIDENCE + shift] = FIRST_EVIDENCE
            opened = 1
    if opened:
        for at in range(2 * HOURS):
            total = 0
            for near in range(-1, 2):
                total += int(profile_at(learned, GLUCOSE_PROFILE + at - at % HOURS + (at + near) % HOURS))
            total //= GLUCOSE_DIVISOR if at < HOURS else BOLUS_DIVISOR
            clock[USUAL + at] = int(clamp(total, 0 - LARGEST_USUAL, LARGEST_USUAL))


@micropython.viper
def weigh_hour(clock: ptr32, learned: ptr16, glucose_mgdl: int, bolus: int):
    """Add the hour that has just ended to each open test, and turn the profiles if a shift is now certain."""
    unshifted = 0
    likeliest = 0
    for shift in range(HOURS):
        if shift and clock[EVIDENCE + shift] == 0:
            continue
        at = USUAL + (clock[HOUR] - shift) % HOURS
        glucose_error = glucose_mgdl - clock[at]
        bolus_error = bolus - clock[at + HOURS]
        misfit = glucose_error * glucose_error + 2 * bolus_error * bolus_error
        if shift == 0:
            unshifted = misfit
            continue
        evidence = clock[EVIDENCE + shift] + unshifted - misfit - HOURLY_FADE
        clock[EVIDENCE + shift] = evidence if evidence > 0 else 0
        if evidence > clock[EVIDENCE + likeliest]:
            likeliest = shift
    if clock[EVIDENCE + likeliest] >= CERTAIN:
        turn_profiles(clock, learned, likeliest)


@micropython.viper
def is_telling(sample: ptr32, state: ptr32) -> int:
    """Whether the last hour was logged in full, and not in a spell of highs, as from a failing set."""
    if sample[OUT_STEADY_TICKS] <= TICKS_PER_HOUR or state[UNUSUAL_TICKS]:
        return 0
    return sample[OUT_BOLUS_LOG]


@micropython.viper
def follow_day(
    clock: ptr32,
    learned: ptr16,
    history: ptr16,
    state: ptr32,
    statistics: ptr32,
    sample: ptr32,
    declared_min: int,
) -> int:
    """Return this tick's hour in the profiles. `declared_min` is the total of the declared shifts."""
    hours = (declared_min + 30) // 60
    # What is left of the declared shift, up to half an hour either way, moves the hours' edges.
    hour = (sample[OUT_DAY_TICK] - (declared_min + 2) // TICK_MIN) // TICKS_PER_HOUR
    hour = (hour + hours) % HOURS
    if hours != clock[DECLARED_HOURS]:
        turn_profiles(clock, learned, (hours - clock[DECLARED_HOURS]) % HOURS)
        clock[DECLARED_HOURS] = hours
    elif sample[OUT_RESTART] and clock[LAST_MGDL]:
        open_tests(clock, learned, sample, (hour - clock[HOUR]) % HOURS)
    elif hour != clock[HOUR] and int(is_telling(sample, state)):
        excess = int(change(history, state, EXCESS, 1, TICKS_PER_HOUR + 1)) // TICKS_PER_HOUR
        glucose_mgdl = int(
            clamp(excess - (statistics[DAY_EXCESS] >> RECENT_BITS), 0 - FARTHEST_MGDL, FARTHEST_MGDL)
        )
        bolus = int(clamp(int(change(history, state, BOLUS, 1, TICKS_PER_HOUR + 1)), 0, LARGEST_BOLUS))
        weigh_hour(clock, learned, glucose_mgdl, bolus)
    clock[HOUR] = hour
    clock[LAST_MGDL] = sample[OUT_GLUCOSE_MGDL]
    return hour
