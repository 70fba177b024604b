"""What the person is told, when, and how loudly."""

import pytest

from pumpwatch import codes
from pumpwatch.alarms import meals, words
from pumpwatch.codes import COMPRESSION, INFUSION, JUMP, MEAL, PRIORITY_HIGH, PRIORITY_MEDIUM, SPIKE
from pumpwatch.inputs.settings import PAUSE
from support.rules import Rules


@pytest.fixture
def rules():
    return Rules.warm()


def answering(rules, glucose, minutes, **keywords):
    for _ in range(minutes // 5):
        if rules.hold(glucose, 5, **keywords).alarm:
            rules.acknowledge(rules.alarm)
    return rules


def test_an_unanswered_alarm_outlasts_the_sensor_until_it_is_answered(rules):
    rules.step(290, infusion=1)
    rules.hold(None, 900, after=30)
    assert (rules.unacknowledged, rules.active, rules.active_priority) == (INFUSION, INFUSION, PRIORITY_HIGH)
    assert (rules.priority, rules.evident, rules.risk) == (0, 0, 0)
    rules.acknowledge(INFUSION)
    assert (rules.hold(None, 5).active, rules.active_priority) == (0, 0)


@pytest.mark.parametrize(("reading", "stays"), [(69, INFUSION), (70, 0), (180, 0), (181, INFUSION)])
def test_or_until_glucose_is_back_in_range(rules, reading, stays):
    rules.step(290, infusion=1)
    rules.hold(None, 420, after=30).step(reading)
    assert rules.unacknowledged == stays
    assert rules.hold(200, 5).unacknowledged == stays


def test_only_infusion_waits_for_an_answer(rules):
    rules.step(200, meal=1)
    assert rules.hold(200, 30).active == 0


def test_the_active_priority_is_the_highest_of_the_active_alarms(rules):
    seen = [rules.active_priority]
    for fault in ("spike", "compression", "infusion"):
        seen.append(rules.hold(150, 35, **{fault: 1}).active_priority)
    assert seen == [0, codes.PRIORITY_LOW, PRIORITY_MEDIUM, PRIORITY_HIGH]
    other = Rules.warm().hold(150, 5, meal=1)
    assert other.hold(150, 5, spike=1).active_priority == PRIORITY_MEDIUM


def test_an_alarm_from_an_older_snapshot_counts_as_urgent(rules):
    rules.step(150, spike=1)
    rules.episodes[words.OUT_PRIORITY + 3] = 0
    assert rules.hold(150, 5).active_priority == PRIORITY_HIGH


@pytest.mark.parametrize(("low", "rings_at"), [(69, 95), (70, 5)])
def test_a_meal_alarm_waits_90_minutes_after_a_low(rules, low, rings_at):
    rules.step(low)
    assert rules.hold(150, 100, meal=1).times(MEAL) == [rings_at]


def test_the_90_minutes_run_from_the_last_low_reading_to_the_minute(rules):
    rules.step(60)
    rules.hold(None, 15).hold(150, 70, meal=1).step(150, after=6, meal=1)
    assert rules.times(MEAL) == [91]


@pytest.mark.parametrize(
    ("doses", "rings_at"),
    [
        ({0: {"bolus": 1, "carbs": 1}}, 65),
        ({0: {"bolus": 3000}}, 65),
        ({0: {"bolus": 2999}}, 20),
        ({0: {"carbs": 50}}, 20),
        ({0: {"carbs": 50}, 15: {"bolus": 100}}, 80),
        ({0: {"bolus": 100}, 15: {"carbs": 50}}, 80),
        ({0: {"carbs": 50}, 20: {"bolus": 100}}, 20),
        ({0: {"bolus": 100}, 20: {"carbs": 50}}, 20),
        ({0: {"bolus": 100}, 15: {"bolus": 100}}, 20),
        ({0: {"carbs": 10}, 15: {"carbs": 10}}, 20),
    ],
)
def test_it_waits_an_hour_after_a_meal_bolus_and_not_after_a_small_correction(rules, doses, rings_at):
    for minute in range(0, 100, 5):
        rules.hold(150, 5, meal=int(minute >= 20), **doses.get(minute, {}))
    assert rules.times(MEAL) == [rings_at]


@pytest.mark.parametrize("first", ["bolus", "carbs"])
def test_those_waits_count_minutes(rules, first):
    second = {"bolus": "carbs", "carbs": "bolus"}[first]
    rules.step(150, **{first: 50})
    assert rules.step(150, after=16, meal=1, **{second: 50}) == MEAL
    other = Rules.warm().hold(150, 5, bolus=3000).hold(150, 55)
    assert other.step(150, after=6, meal=1) == MEAL


def test_it_waits_while_nothing_is_delivered(rules):
    assert rules.hold(150, 60, basal=0, meal=1).held_back == MEAL
    assert rules.hold(150, 5, meal=1).times(MEAL) == [60]


def climb(rules, start=220, per_step=7, steps=30, bolus=500, bolus_at=(1,), **first):
    for step in range(steps):
        rules.step(
            min(start + per_step * step, 399), bolus=bolus * (step in bolus_at), **({} if step else first)
        )
        if rules.alarm == INFUSION:
            break
    return rules


def test_a_meal_that_climbs_on_after_a_bolus_becomes_infusion(rules):
    assert climb(rules, meal=1).rings == [(0, MEAL), (65, INFUSION)]
    assert (rules.reason(INFUSION), rules.by_guard, rules.priority) == (codes.REASON_RISE_AFTER_BOLUS, 0, 3)


def test_so_does_a_meal_that_was_waiting_for_its_bolus_to_work(rules):
    rules.hold(150, 5, bolus=3000).hold(150, 5, meal=1)
    assert climb(rules).rings == [(70, INFUSION)]


@pytest.mark.parametrize("change", [{"meal": 0}, {"bolus": 499}, {"per_step": 3}, {"bolus_at": ()}])
def test_it_takes_a_meal_alarm_a_bolus_and_a_steep_climb(rules, change):
    assert climb(rules, **{"meal": 1, **change}).times(INFUSION) == []


@pytest.mark.parametrize(("gap_min", "times"), [(170, [235]), (175, [])])
def test_a_meal_alarm_counts_for_four_hours(rules, gap_min, times):
    rules.step(150, meal=1)
    assert climb(rules.hold(150, gap_min - 5), steps=16).times(INFUSION) == times


def has_failed(at_bolus, before, reading, minutes=60, after=5):
    """`before` is the reading of half an hour earlier."""
    rules = Rules.warm()
    rules.step(at_bolus, bolus=500)
    rules.hold(None, minutes - 30 - after).step(before, after)
    rules.hold(None, 25).step(reading)
    return rules.meals[meals.OUT_BOLUS_FAILED]


def test_a_bolus_has_failed_from_each_limit_on():
    assert has_failed(240, 280, 300) and has_failed(240, 280, 300, minutes=179, after=4)
    assert not has_failed(239, 279, 299)
    assert not has_failed(241, 280, 300)
    assert not has_failed(240, 281, 300)
    assert not has_failed(240, 280, 300, minutes=59, after=4)
    assert not has_failed(240, 280, 300, minutes=180)


def test_only_a_reading_can_show_that_a_bolus_has_failed(rules):
    climb(rules, steps=15)
    assert [rules.meals[meals.OUT_BOLUS_FAILED], rules.hold(None, 5).meals[meals.OUT_BOLUS_FAILED]] == [1, 0]


def test_later_boluses_do_not_put_it_off_unless_glucose_has_come_down_between(rules):
    assert climb(rules, bolus_at=(1, 5, 9), meal=1).times(INFUSION) == [65]
    for earlier, rings_at in [(227, 65), (228, 70)]:
        again = Rules.warm()
        again.step(earlier, bolus=500)
        assert climb(again, meal=1).times(INFUSION) == [rings_at]


def test_answered_reminders_under_250_back_off_at_a_lower_priority(rules):
    rules.step(200, infusion=1)
    rules.acknowledge(INFUSION)
    assert answering(rules, 200, 2645).times(INFUSION) == [0, 240, 720, 1680, 2640]
    assert (rules.active_priority, rules.reason(INFUSION)) == (PRIORITY_MEDIUM, codes.REASON_LASTING_HIGH)


@pytest.mark.parametrize(("level", "after", "alarm"), [(248, 5, 0), (250, 4, 0), (250, 5, INFUSION)])
def test_an_hour_at_250_ends_the_wait(rules, level, after, alarm):
    answering(rules, 200, 130, infusion=1)
    assert answering(rules, level, 60).step(level, after) == alarm


@pytest.mark.parametrize(
    ("reading", "priority", "reason"),
    [
        (180, PRIORITY_MEDIUM, codes.REASON_SCORE),
        (181, PRIORITY_MEDIUM, codes.REASON_LASTING_HIGH),
        (249, PRIORITY_MEDIUM, codes.REASON_LASTING_HIGH),
        (250, PRIORITY_HIGH, codes.REASON_LASTING_HIGH),
    ],
)
def test_a_reminders_priority_and_reason_follow_the_reading(rules, reading, priority, reason):
    rules.hold(185, 120, infusion=1).step(reading, infusion=1)
    assert (rules.priority, rules.reason(INFUSION)) == (priority, reason)


def test_a_new_set_is_asked_about_after_two_hours_and_a_new_episode_starts_again(rules):
    answering(rules, 200, 400, infusion=1).step(200, flags=codes.SET_CHANGE)
    assert answering(rules, 200, 365).times(INFUSION) == [0, 240, 520, 760]
    rules.hold(120, 210)
    assert answering(rules, 200, 245, infusion=1).times(INFUSION)[4:] == [980, 1220]


def test_the_guard_never_backs_off_and_raises_the_priority_of_what_is_active(rules):
    answering(rules, 200, 245, infusion=1)
    assert rules.active_priority == PRIORITY_MEDIUM
    assert answering(rules, 400, 35).active_priority == PRIORITY_HIGH
    stopped = answering(Rules.warm(), 120, 600, basal=0)
    assert stopped.times(INFUSION) == [175, 295, 415, 535]


@pytest.mark.parametrize(
    ("fault", "reading", "reason"),
    [
        ("infusion", 150, codes.REASON_SCORE),
        ("meal", 75, codes.REASON_MISSED_MEAL),
        ("compression", 150, codes.REASON_DOUBTED_LOW),
        ("spike", 80, codes.REASON_SENSOR_DOUBT),
        ("jump", 80, codes.REASON_SENSOR_DOUBT),
        ("amplitude_loss", 80, codes.REASON_SENSOR_DOUBT),
        ("jump", 79, codes.REASON_DOUBTED_LOW),
    ],
)
def test_each_alarm_has_a_reason(rules, fault, reading, reason):
    assert rules.reason(rules.step(reading, **{fault: 1})) == reason


@pytest.mark.parametrize(("fault", "alarm"), [("compression", COMPRESSION), ("jump", JUMP)])
def test_a_doubt_becomes_urgent_once_when_the_reading_falls_under_70(rules, fault, alarm):
    rules.step(100, **{fault: 1})
    rules.acknowledge(alarm)
    assert [rules.step(70), rules.step(69), rules.reminder, rules.priority] == [
        0,
        alarm,
        alarm,
        PRIORITY_HIGH,
    ]
    assert (rules.unacknowledged, rules.reason(alarm)) == (alarm, codes.REASON_DOUBTED_LOW)
    assert rules.hold(60, 20).times(alarm) == [0, 10]


@pytest.mark.parametrize(
    ("fault", "later_min", "rings"), [("compression", 40, 2), ("compression", 45, 1), ("jump", 30, 1)]
)
def test_a_low_is_tied_to_a_compression_for_its_whole_episode(rules, fault, later_min, rings):
    rules.step(100, **{fault: 1})
    rules.hold(100, later_min - 5).step(60)
    assert len(rules.rings) == rings


def test_a_low_makes_no_pump_alarm_urgent_and_no_doubt_that_was_urgent_already(rules):
    rules.step(100, meal=1), rules.step(75, spike=1)
    assert rules.hold(60, 10).rings == [(0, MEAL), (5, SPIKE)]


def test_an_infusion_alarm_that_waited_is_not_followed_as_a_meal(rules):
    assert (rules.step(150, spike=1, infusion=1), rules.held_back) == (SPIKE, INFUSION)
    assert climb(rules).times(INFUSION) == []


def test_the_guards_highest_rule_has_its_own_reason_and_leaves_the_rest_as_it_is(rules):
    assert rules.hold(400, 35).rings == [(30, INFUSION)]
    assert (rules.reason(INFUSION), rules.status, rules.meal) == (
        codes.REASON_LASTING_HIGH,
        codes.JUDGING,
        -999,
    )


def test_the_rules_hold_the_margin_of_infusion_to_their_own_limits(rules):
    assert climb(rules, steps=14, meal=1).alarm == INFUSION and rules.infusion == 1
    assert [rules.hold(320, 5, infusion=margin).infusion for margin in (-999, 30000)] == [
        1,
        words.RULE_MARGIN,
    ]
    assert rules.hold(200, 5, infusion=900).infusion == 0
    assert Rules.warm().hold(400, 35, infusion=30000).infusion == words.RULE_MARGIN


def test_a_pause_ends_evidence_that_no_reading_has_renewed(rules):
    rules.step(200, infusion=900)
    rules.configure(PAUSE, INFUSION, 300)
    assert (rules.hold(None, 150).times(INFUSION), rules.infusion) == ([0], 0)
