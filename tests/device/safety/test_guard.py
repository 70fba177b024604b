import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch import codes
from pumpwatch.alarms import guard
from pumpwatch.codes import INFUSION
from support.rules import Rules


def first_ring(readings, after=5, **limits):
    """For very high glucose, in minutes from the first reading, from a cold start and with no insulin log."""
    rules = Rules(**limits)
    rules.now = -after
    for reading in readings:
        if rules.step(reading, after, basal=0) == INFUSION and rules.guard[guard.OUT_HOLDS]:
            return rules.now
    return None


@pytest.mark.parametrize(("level", "minutes"), [(299, None), (300, 120), (399, 120), (400, 30), (1000, 30)])
@pytest.mark.parametrize("after", [1, 5, 15, 30])
def test_each_level_from_both_sides(level, minutes, after):
    assert first_ring([level] * (150 // after), after) == minutes


def test_time_counts_in_minutes_and_not_in_readings():
    assert (first_ring([350] * 40, 4), first_ring([350] * 40, 7)) == (120, 126)


@pytest.mark.parametrize(("fall", "minutes"), [(14, 120), (15, 150)])
def test_a_fall_of_15_in_30_minutes_holds_it_back(fall, minutes):
    assert first_ring([350] * 24 + [350 - fall] * 12) == minutes


def test_a_fall_is_measured_from_the_oldest_reading_of_the_last_30_minutes():
    assert first_ring([380] * 18 + [350] * 12) == 120
    assert first_ring([380] * 19 + [350] * 12) == 125
    assert first_ring([380] * 18 + [None] * 6 + [350]) == 120
    assert first_ring([380] * 17 + [None, None, 380, 350, 350, 350, 350, 350, 350, 350]) == 130


def test_a_fall_is_seen_over_the_longest_window_at_the_shortest_spacing():
    assert first_ring([380] * 16 + [350] * 30, 4, fall_min=60) == 124


def test_400_rings_although_glucose_is_falling():
    assert first_ring([400] * 3 + [360] * 4, top_mgdl=350) == 30


@pytest.mark.parametrize(("lows", "minutes"), [(3, 120), (4, 190)])
def test_a_few_low_outliers_do_not_reset_it(lows, minutes):
    assert first_ring([350] * 10 + [60] * lows + [350] * 30) == minutes


def test_it_does_not_ring_on_a_low_reading_or_a_missing_one():
    assert first_ring([300] * 24 + [299, None, 300]) == 130
    assert first_ring([400] * 6 + [399, None, 400]) == 40


def test_it_keeps_no_more_than_its_outliers():
    assert first_ring([350] * 10 + [60] + [350] * 30, outliers=0) == 175


@pytest.mark.parametrize(("missing", "minutes"), [(1, 120), (20, 120), (71, 360), (72, 485)])
def test_only_a_gap_of_over_six_hours_resets_it(missing, minutes):
    assert first_ring([350] + [None] * missing + [350] * 30) == minutes


def test_a_long_gap_ends_the_run_even_if_the_next_reading_is_low():
    assert first_ring([350] + [None] * 72 + [60] + [350] * 30) == 490


def test_it_goes_on_across_a_stray_time_and_a_restart():
    rules = Rules().hold(350, 60)
    rules.step(100, after=9000)
    rules.step(350, after=10 - 9000)
    rules.step(350, after=45)
    assert rules.hold(350, 30).times(INFUSION) == [120]


def test_its_limits_can_be_set():
    assert first_ring([250] * 20, high_mgdl=250, high_min=60) == 60
    assert first_ring([350] * 20, top_mgdl=350, top_min=10) == 10
    assert first_ring([350] * 24 + [330] * 9, fall_mgdl=21) == 120
    assert first_ring([350] + [None] * 12 + [350] * 30, longest_gap_min=60) == 185


def test_it_says_whether_it_holds_and_whether_glucose_is_falling():
    rules = Rules()
    seen = []
    for reading in [400] * 7 + [None, 390, 380, None]:
        rules.step(reading)
        seen.append((rules.guard[guard.OUT_HOLDS], rules.guard[guard.OUT_FALLING]))
    assert seen == [(0, 0)] * 6 + [(1, 0), (1, 0), (0, 0), (0, 1), (0, 1)]


def test_a_fall_is_seen_from_the_second_reading_on():
    rules = Rules()
    rules.step(380), rules.step(350)
    assert rules.guard[guard.OUT_FALLING] == 1


def guard_must_hold(readings):
    """The guarantee as the manual words it, for the last of (minutes, glucose)."""
    now, latest = readings[-1]

    def lasted(level, minutes):
        lows = 0
        for time, glucose in reversed(readings):
            lows = 0 if glucose >= level else lows + 1
            if lows > 3:
                return False
            if lows == 0 and now - time >= minutes:
                return latest >= level
        return False

    fell = next(glucose for time, glucose in readings if now - time <= 30) - latest >= 15
    return lasted(400, 30) or (lasted(300, 120) and not fell)


MARGINS = st.dictionaries(
    st.sampled_from(["infusion", "meal", "compression", "spike", "jump", "amplitude_loss"]),
    st.sampled_from([-32767, 0, 1, 32767]),
)
STRETCHES = st.tuples(
    st.lists(st.sampled_from([None, 40, 299, 300, 300, 314, 315, 350, 400, 400]), min_size=1, max_size=4),
    st.integers(1, 12),
    st.sampled_from([5, 5, 5, 4, 7, 15, 30]),
    st.integers(0, 31),
    st.sampled_from([-1, 0, 80]),
    MARGINS,
    st.sampled_from([0, 0, 0, -(10**5), -50, 10**5]),
    st.booleans(),
)


@given(st.booleans(), st.lists(STRETCHES, min_size=3, max_size=8))
def test_whatever_else_happens_it_is_active_and_has_rung_or_been_answered_within_two_hours(warm, stretches):
    rules, readings, heard, unread_min = Rules.warm() if warm else Rules(), [], None, 0
    rules.step(None)
    for pattern, repeats, after, flags, basal, margins, stray, acknowledges in stretches:
        if stray:
            rules.step(100, after=stray)
            rules.now -= stray
        if acknowledges and rules.unacknowledged & INFUSION:
            rules.acknowledge(INFUSION)
            heard = rules.now
        for glucose in pattern * repeats:
            if rules.step(glucose, after, flags, basal, **margins) & INFUSION:
                heard, set_was_changed = rules.now, False
            elif heard is not None and flags & codes.SET_CHANGE and not set_was_changed:
                heard, set_was_changed = rules.now, True
            unread_min += after
            if glucose is None:
                continue
            readings = [*(readings if unread_min <= 360 else []), (rules.now, glucose)]
            unread_min = 0
            assert rules.guard[guard.OUT_HOLDS] == guard_must_hold(readings)
            if guard_must_hold(readings):
                assert rules.active & INFUSION and rules.risk == codes.RISK_HIGH
                assert rules.now - heard <= 120
