"""The guard's other rules: hours at 250, no insulin, and readings that end while high."""

import pytest

from pumpwatch import codes
from pumpwatch.alarms import guard
from pumpwatch.codes import BASAL_ESTIMATED, INFUSION, INSULIN_UNKNOWN, SET_CHANGE, SUSPENDED
from support.rules import Rules


@pytest.fixture
def rules():
    """The last insulin and the last reading were at minute -5."""
    return Rules.warm()


def dry_min(rules):
    return rules.guard[guard.OUT_NO_INSULIN_MIN]


@pytest.mark.parametrize(("level", "times"), [(248, []), (250, [240, 360, 480])])
def test_four_hours_at_250_ring_and_remind(rules, level, times):
    assert rules.hold(level, 490).times(INFUSION) == times


def test_250_counts_to_the_minute_and_to_the_reading():
    assert Rules().hold(250, 240).hold(250, 4, after=4).times(INFUSION) == []
    rules = Rules().hold(250, 240)
    assert [rules.step(249), rules.step(250), rules.by_guard] == [0, INFUSION, INFUSION]
    assert (rules.reason(INFUSION), rules.priority) == (codes.REASON_LASTING_HIGH, codes.PRIORITY_HIGH)


def test_250_waits_while_glucose_falls(rules):
    assert rules.hold(290, 240).hold(260, 60).times(INFUSION) == [270]


def test_250_keeps_an_answered_episode_at_two_hours(rules):
    for _ in range(144):
        if rules.hold(260, 5).alarm:
            rules.acknowledge(INFUSION)
    assert rules.times(INFUSION) == [240, 360, 480, 600]


@pytest.mark.parametrize("stop", [{"basal": 0}, {"basal": 0, "flags": SUSPENDED}, {"flags": SUSPENDED}])
@pytest.mark.parametrize("after", [5, 15])
def test_three_hours_without_insulin_ring_at_level_glucose_and_remind(rules, stop, after):
    assert rules.hold(120, 720, after, **stop).times(INFUSION) == [175, 295, 415, 535, 655]
    assert (rules.status, rules.risk, rules.active) == (codes.NO_INSULIN, codes.RISK_HIGH, INFUSION)
    assert (rules.reason(INFUSION), rules.active_priority) == (codes.REASON_NO_DELIVERY, codes.PRIORITY_HIGH)


def test_no_insulin_counts_to_the_minute(rules):
    rules.hold(120, 175, basal=0).step(121, after=4, basal=0)
    assert (rules.rings, rules.status) == ([], codes.JUDGING)


def test_it_rings_without_readings_too_and_the_status_still_says_so(rules):
    assert rules.hold(None, 200, basal=0).times(INFUSION) == [175]
    assert rules.status == codes.NO_READING


@pytest.mark.parametrize("dose", [{"basal": 1}, {"basal": 0, "bolus": 1}, {"bolus": 1, "flags": SUSPENDED}])
def test_any_insulin_starts_the_three_hours_again(rules, dose):
    rules.hold(120, 175, basal=0).step(120, **dose)
    assert rules.hold(120, 180, basal=0).times(INFUSION) == [355]


def test_it_ends_once_delivery_resumes_and_rings_for_the_next_stop(rules):
    assert (rules.hold(120, 180, basal=0).hold(120, 30).active, rules.status) == (0, codes.JUDGING)
    assert rules.hold(120, 180, basal=0).times(INFUSION) == [175, 385]


def test_it_rings_at_once_in_an_episode_that_was_answered(rules):
    rules.hold(200, 100, basal=0).step(200, basal=0, infusion=1)
    rules.acknowledge(INFUSION)
    assert rules.hold(200, 100, basal=0).times(INFUSION) == [100, 175]


def test_a_person_who_never_logs_a_basal_is_left_alone_unless_the_pump_says_that_it_is_suspended():
    assert Rules().hold(120, 600, basal=0).rings == []
    assert Rules().hold(120, 200, basal=-1, flags=SUSPENDED).times(INFUSION) == [175]


@pytest.mark.parametrize("ended", [{"basal": -1}, {"flags": INSULIN_UNKNOWN}, {"flags": BASAL_ESTIMATED}])
def test_a_log_that_has_ended_is_left_alone(rules, ended):
    assert rules.hold(120, 600, **{"basal": 0, **ended}).rings == []
    assert dry_min(rules) == 0


def test_a_hole_in_the_log_sets_the_count_back_by_its_own_length(rules):
    rules.hold(120, 100, basal=0).hold(120, 20, basal=-1)
    assert rules.hold(120, 120, basal=0).times(INFUSION) == [215]


def test_reminders_end_soon_after_the_log_does(rules):
    rules.hold(120, 400, basal=0).step(120, basal=-1)
    assert dry_min(rules) == 212
    assert rules.hold(120, 600, basal=-1).times(INFUSION) == [175, 295, 415]


def test_a_day_of_zeros_is_a_log_that_has_ended_but_a_suspend_is_not(rules):
    assert rules.hold(120, 1440, after=30, basal=0).guard[guard.OUT_CAUSES] == guard.NO_DELIVERY
    assert rules.hold(120, 600, after=30, basal=0).times(INFUSION)[-1] == 1375
    suspended = Rules.warm().hold(120, 2100, after=30, basal=0, flags=SUSPENDED)
    assert (suspended.times(INFUSION)[-1], dry_min(suspended)) == (2095, 1440)


def test_one_basal_is_enough_to_know_that_it_is_logged():
    rules = Rules()
    rules.step(120, basal=-1), rules.step(120, basal=1)
    assert rules.hold(120, 180, basal=0).times(INFUSION) == [185]


def test_an_older_snapshot_shows_that_a_basal_is_logged(rules):
    rules._guard[1][guard.LOGS_BASAL] = 0
    assert rules.hold(120, 180, basal=0).times(INFUSION) == [175]


@pytest.mark.parametrize(("before_min", "counted_min"), [(0, 5), (10, 315)])
def test_a_gap_counts_only_if_the_pump_had_stopped_before_it(rules, before_min, counted_min):
    rules.hold(120, before_min, basal=0).step(120, after=300, basal=0)
    assert dry_min(rules.hold(120, 5, basal=0)) == counted_min


def test_a_bridged_gap_counts_in_full(rules):
    assert dry_min(rules.hold(120, 30, after=30, basal=0)) == 30


@pytest.mark.parametrize(("last", "times"), [(299, []), (300, [30, 150, 270, 390])])
def test_readings_that_end_at_300_ring_after_30_minutes_and_remind(last, times):
    rules = Rules()
    rules.step(last, basal=0)
    assert rules.hold(None, 400, basal=0).times(INFUSION) == times
    assert rules.reason(INFUSION) == (codes.REASON_READINGS_LOST if times else codes.REASON_SCORE)


def test_lost_readings_count_to_the_minute(rules):
    rules.step(350)
    rules.hold(None, 25).step(None, after=4)
    assert rules.step(350, after=4) == 0 and rules.rings == []


def test_an_acknowledgement_ends_those_reminders_and_the_next_loss_rings_again(rules):
    rules.step(350)
    rules.hold(None, 40).acknowledge(INFUSION)
    assert (rules.hold(None, 600).active, rules.times(INFUSION)) == (INFUSION, [30])
    assert (rules.step(350), rules.reason(INFUSION)) == (INFUSION, codes.REASON_LASTING_HIGH)
    rules.acknowledge(INFUSION)
    assert rules.hold(None, 30).times(INFUSION) == [30, 645, 675]


def test_a_set_change_does_not_end_them_since_the_new_set_is_unproven(rules):
    rules.step(350)
    rules.hold(None, 40).step(None, flags=SET_CHANGE)
    assert rules.hold(None, 130).times(INFUSION) == [30, 165]


def test_readings_that_return_in_range_end_the_alarm(rules):
    rules.step(350)
    assert (rules.hold(None, 40).hold(150, 300).active, rules.times(INFUSION)) == (0, [30])


def test_a_stopped_pump_still_reminds_once_lost_readings_are_answered(rules):
    rules.step(350, basal=0)
    for _ in range(80):
        if rules.step(None, basal=0):
            rules.acknowledge(INFUSION)
    assert (rules.times(INFUSION), rules.reason(INFUSION)) == ([30, 175, 295], codes.REASON_NO_DELIVERY)


@pytest.mark.parametrize(("minutes", "holds"), [(5, guard.LONG_HIGH), (6, 0)])
def test_a_high_reading_stands_for_three_hours(rules, minutes, holds):
    rules.hold(260, 245).hold(None, 175).step(None, after=minutes)
    assert rules.guard[guard.OUT_CAUSES] == holds


def test_lost_readings_that_were_answered_stay_quiet_while_the_last_400_still_stands(rules):
    rules.hold(400, 35).hold(None, 30).acknowledge(INFUSION)
    assert rules.hold(None, 145).times(INFUSION) == [30, 60]
