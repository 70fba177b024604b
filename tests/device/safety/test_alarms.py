import pytest

from pumpwatch import codes
from pumpwatch.codes import COMPRESSION, INFUSION, JUMP, MEAL, RISK_HIGH, RISK_LOW, SPIKE, STUCK
from pumpwatch.detectors.evidence import NOT_JUDGED
from support.rules import Rules

QUIET_MIN = {"infusion": 180, "meal": 90, "compression": 45, "spike": 15, "jump": 180, "amplitude_loss": 360}
SENSOR_FAULTS = list(QUIET_MIN)[2:]


def bit(fault):
    return getattr(codes, fault.upper())


@pytest.fixture
def rules():
    return Rules.warm()


@pytest.mark.parametrize("fault", QUIET_MIN)
def test_an_alarm_rings_above_its_threshold_once_an_episode(rules, fault):
    assert [rules.step(120 + margin % 2, **{fault: margin}) for margin in (0, 1, 500)] == [0, bit(fault), 0]
    assert (rules.reminder, rules.by_guard, rules.priority, rules.confidence) == (0, 0, 0, 0)


@pytest.mark.parametrize("fault", QUIET_MIN)
@pytest.mark.parametrize("sooner", [0, 5])
def test_an_episode_closes_after_its_quiet_time_and_evidence_prolongs_it(rules, fault, sooner):
    rules.hold(120, 10, **{fault: 1}).hold(120, QUIET_MIN[fault] - 5 - sooner, **{fault: 0})
    is_new = rules.step(125, **{fault: 1}) == bit(fault) and not rules.reminder
    assert is_new == (sooner == 0)


def test_episodes_age_across_a_gap(rules):
    rules.step(250, infusion=1)
    rules.step(250, after=600)
    assert rules.hold(250, 10).evident == 0
    assert (rules.step(250, infusion=1), rules.reminder) == (INFUSION, 0)


@pytest.mark.parametrize(("margin", "confidence"), [(1, 50), (256, 75), (32767, 99)])
def test_confidence_starts_at_half(rules, margin, confidence):
    rules.step(120, meal=margin)
    assert rules.confidence == confidence


def test_an_alarm_is_active_until_30_minutes_after_its_evidence(rules):
    rules.step(120, meal=1)
    assert (rules.active, rules.unacknowledged) == (MEAL, MEAL)
    rules.hold(120, 25).step(120, after=4)
    assert (rules.active, rules.unacknowledged) == (MEAL, MEAL)
    rules.step(120, meal=1)
    assert (rules.hold(120, 30).active, rules.unacknowledged) == (0, 0)
    rules.step(120, meal=1)
    assert (rules.active, rules.unacknowledged, rules.times(MEAL)) == (MEAL, MEAL, [0])


@pytest.mark.parametrize(("after", "times"), [(5, [0, 120, 240]), (15, [10, 130, 250]), (7, [2, 121, 240])])
def test_infusion_rings_again_every_two_hours_while_its_score_lasts(rules, after, times):
    assert rules.hold(150, 270, after, infusion=1).times(INFUSION) == times


def test_a_reminder_says_that_it_is_one(rules):
    rules.hold(150, 125, infusion=1)
    assert (rules.alarm, rules.reminder, rules.by_guard, rules.priority) == (INFUSION, INFUSION, 0, 2)
    assert rules.hold(150, 5, infusion=1).reminder == 0


@pytest.mark.parametrize(("level", "times"), [(179, [0]), (181, [0, 120, 240])])
def test_it_rings_again_while_glucose_stays_high_although_the_score_has_faded(rules, level, times):
    rules.step(level, infusion=1)
    assert rules.hold(level, 250).times(INFUSION) == times
    assert (rules.risk, rules.score) == ((RISK_HIGH, 1) if level > 180 else (0, -999))


def test_high_glucose_alone_opens_no_episode(rules):
    assert rules.hold(248, 300).rings == []


def test_a_high_score_keeps_its_value_while_glucose_is_high(rules):
    assert rules.hold(250, 10, infusion=700).score == 700


def test_falling_glucose_puts_a_reminder_off_until_it_stops_falling(rules):
    rules.hold(290, 120, infusion=900)
    for reading in [270, 265, 260, 255, 250, 245, 240, 235]:
        rules.step(reading, infusion=900)
    assert (rules.evident, rules.score, rules.risk) == (0, 0, RISK_LOW)
    assert rules.hold(235, 30).times(INFUSION) == [0, 170]


def test_risk_stays_high_while_infusion_is_active(rules):
    rules.step(120, infusion=1)
    assert [rules.hold(120, 25).risk, rules.hold(120, 5).risk] == [RISK_HIGH, 0]


def test_a_day_at_400_rings_every_two_hours_at_high_risk():
    rules = Rules().hold(400, 24 * 60)
    assert rules.times(INFUSION) == list(range(30, 24 * 60, 120))
    assert (rules.risk, rules.active) == (RISK_HIGH, INFUSION)


def test_the_guard_rings_at_once_in_an_episode_that_nobody_has_answered(rules):
    rules.step(250, infusion=1)
    rules.hold(400, 35)
    assert (rules.alarm, rules.reminder, rules.by_guard, rules.confidence) == (INFUSION, INFUSION, 1, 98)
    assert rules.hold(400, 5).by_guard == 0
    rules.hold(250, 120).hold(400, 130)
    assert rules.times(INFUSION) == [0, 35, 155, 275]


def test_the_guard_rings_at_once_in_each_episode(rules):
    rules.hold(400, 35).hold(120, 200).step(250, infusion=1)
    assert rules.hold(400, 35).times(INFUSION) == [30, 235, 270]


def test_an_acknowledged_alarm_stays_active_and_rings_two_hours_later(rules):
    rules.hold(250, 35, infusion=1).acknowledge(INFUSION)
    assert (rules.hold(400, 60).active, rules.unacknowledged) == (INFUSION, 0)
    rules.acknowledge(INFUSION)
    assert rules.hold(400, 60).times(INFUSION) == [0, 150]
    assert rules.unacknowledged == INFUSION


def test_acknowledging_one_alarm_leaves_the_others_and_their_reminders(rules):
    rules.hold(250, 30, infusion=1).hold(250, 30, jump=1).acknowledge(JUMP)
    assert (rules.hold(250, 5).active, rules.unacknowledged) == (INFUSION | JUMP, INFUSION)
    assert rules.hold(250, 60).times(INFUSION) == [0, 120]


def test_a_blocked_replacement_set_rings_two_hours_after_the_change(rules):
    rules.hold(250, 30, infusion=1).acknowledge(INFUSION)
    rules.hold(250, 30).step(250, flags=codes.SET_CHANGE)
    rules.hold(250, 130).step(250, flags=codes.SET_CHANGE)
    assert (rules.active, rules.unacknowledged) == (INFUSION, 0)
    assert rules.hold(250, 130).times(INFUSION) == [0, 180, 315]


def test_a_set_change_flag_that_never_clears_cannot_silence_it():
    assert Rules().hold(400, 300, flags=codes.SET_CHANGE).times(INFUSION) == [30, 155, 280]


def test_a_set_change_that_works_ends_the_episode(rules):
    rules.hold(290, 30, infusion=1).step(290, flags=codes.SET_CHANGE)
    for reading in range(287, 120, -3):
        rules.step(reading, infusion=1 if reading > 200 else -999)
    assert (rules.times(INFUSION), rules.active) == ([0], 0)


def test_a_meal_escalates_to_infusion_and_never_the_other_way(rules):
    assert [rules.step(120, meal=9), rules.step(121, meal=9, infusion=1)] == [MEAL, INFUSION]
    assert Rules.warm().hold(120, 20, infusion=1, meal=900).rings == [(0, INFUSION)]


def test_a_meal_can_ring_once_infusion_is_no_longer_active(rules):
    rules.step(120, infusion=1)
    assert rules.hold(120, 60, meal=1).times(MEAL) == [30]


def test_a_sensor_episode_covers_lesser_faults_until_it_closes(rules):
    rules.step(120, jump=1)
    assert rules.hold(120, 200, spike=1).times(SPIKE) == [180]


def test_of_two_new_sensor_faults_the_one_further_over_its_threshold_rings(rules):
    assert rules.step(120, compression=9, spike=8, jump=9) == COMPRESSION
    assert rules.hold(120, 10, spike=99, jump=1).rings == [(0, COMPRESSION), (5, JUMP)]
    assert rules.hold(120, 60, compression=99).rings[2:] == []


@pytest.mark.parametrize("doubt", SENSOR_FAULTS)
@pytest.mark.parametrize("fault", ["infusion", "meal"])
def test_a_sensor_doubt_holds_a_pump_alarm_back_for_30_minutes_and_shows_it(rules, doubt, fault):
    rules.hold(150, 30, **{doubt: 1, fault: 900})
    assert (rules.held_back, rules.active, rules.risk) == (bit(fault), bit(doubt), RISK_HIGH)
    assert rules.hold(150, 5, **{doubt: 1, fault: 900}).rings == [(0, bit(doubt)), (30, bit(fault))]
    assert (rules.held_back, rules.active) == (0, bit(doubt) | bit(fault))


def test_a_run_of_sensor_bumps_cannot_hold_it_back_for_longer(rules):
    for fault in ["spike", "spike", "compression", "compression", "jump", "jump", "amplitude_loss"]:
        rules.step(150 + rules.now % 2, infusion=1, meal=1, **{fault: 1})
        assert rules.held_back == (MEAL | INFUSION if rules.now < 30 else 0)
    assert rules.rings[-1] == (30, INFUSION)


def test_the_wait_ends_with_the_doubt_and_starts_afresh_with_the_next(rules):
    rules.hold(150, 15, spike=1, meal=1).hold(150, 100).hold(150, 35, compression=1, meal=1)
    assert rules.times(MEAL) == [145]
    other = Rules.warm()
    other.step(150, spike=1, meal=1)
    assert other.hold(150, 30, meal=1).times(MEAL) == [15]


def test_a_pump_alarm_is_no_doubt_about_the_sensor(rules):
    assert rules.hold(150, 5, meal=1).hold(150, 5, infusion=1).rings == [(0, MEAL), (5, INFUSION)]


def test_no_sensor_doubt_delays_the_guard(rules):
    assert rules.hold(400, 30).step(400, amplitude_loss=32767) == INFUSION
    assert rules.held_back == 0


def test_a_new_sensor_ends_the_old_ones_episodes_and_not_the_pumps(rules):
    rules.hold(250, 10, meal=1).hold(250, 10, compression=1).hold(250, 60, meal=1, amplitude_loss=1)
    rules.step(None, flags=codes.NEW_SENSOR)
    assert (rules.active, rules.compression, rules.amplitude_loss, rules.meal) == (
        MEAL,
        NOT_JUDGED,
        NOT_JUDGED,
        1,
    )
    assert rules.step(250, infusion=1, jump=900) == INFUSION
    assert rules.hold(250, 30, compression=1).rings[-1] == (110, COMPRESSION)


@pytest.mark.parametrize(("suspended_min", "rings_at"), [(10, 45), (60, 295), (120, 355)])
def test_a_rise_after_a_suspend_is_not_a_missed_meal(rules, suspended_min, rings_at):
    rules.hold(150, suspended_min, basal=0, flags=codes.SUSPENDED, meal=1)
    assert rules.held_back == MEAL
    assert rules.hold(150, 300, meal=1).times(MEAL) == [rings_at]


def test_a_suspend_does_not_hold_infusion_back(rules):
    assert rules.step(150, flags=codes.SUSPENDED, infusion=1) == INFUSION


@pytest.mark.parametrize(("margin", "risk"), [(-256, 0), (-255, RISK_LOW), (0, RISK_LOW), (1, RISK_HIGH)])
def test_risk_follows_the_highest_margin(rules, margin, risk):
    rules.step(120, spike=margin)
    assert (rules.risk, rules.score) == (risk, margin)


def test_there_is_no_risk_or_score_before_anything_is_judged():
    for reading in (None, 120):
        rules = Rules()
        rules.step(reading)
        assert (rules.risk, rules.score, rules.active) == (0, 0, 0)


def test_risk_holds_over_missing_readings_for_30_minutes(rules):
    rules.step(150, spike=1, meal=1)
    assert (rules.hold(None, 30).risk, rules.held_back, rules.status) == (RISK_HIGH, MEAL, codes.NO_READING)
    assert (rules.hold(None, 5).risk, rules.held_back, rules.rings) == (0, 0, [(0, SPIKE)])


def test_infusion_holds_and_reminds_through_three_hours_without_readings(rules):
    rules.step(250, infusion=77)
    assert (rules.hold(None, 180).score, rules.times(INFUSION)) == (77, [0, 120])
    assert (rules.hold(None, 5).score, rules.hold(None, 200).risk, rules.times(INFUSION)) == (0, 0, [0, 120])


def test_infusion_holds_over_a_restart_without_a_reading(rules):
    rules.step(250, infusion=77)
    rules.step(None, after=40)
    assert rules.hold(None, 5).score == 77


def test_a_reminder_that_falls_due_in_a_bridged_gap_is_not_lost(rules):
    rules.hold(250, 110, infusion=1)
    assert rules.step(250, after=30) == INFUSION


def test_with_a_reading_each_minute_status_and_risk_do_not_flap(rules):
    rules.step(150, infusion=1)
    for _ in range(20):
        assert rules.step(150 + rules.now % 2, after=1, infusion=1) == 0
        assert (rules.status, rules.risk, rules.priority, rules.active) == (
            codes.JUDGING,
            RISK_HIGH,
            0,
            INFUSION,
        )


def test_a_bad_time_says_so_and_keeps_the_risk(rules):
    rules.step(150, infusion=1)
    assert (rules.step(150, after=0), rules.status, rules.risk) == (0, codes.BAD_TIME, RISK_HIGH)


def test_a_frozen_sensor_is_named_and_stays_active_until_it_moves(rules):
    for _ in range(48):
        rules.step(240)
    assert (rules.rings, rules.active, rules.status) == ([(70, STUCK)], STUCK, codes.NO_READING)
    assert STUCK & codes.CHECK_READING
    assert (rules.hold(230, 30).active, rules.status) == (0, codes.JUDGING)


def test_the_wait_for_a_sensor_doubt_counts_minutes(rules):
    rules.step(150, after=4, jump=1, meal=1)
    assert rules.hold(150, 40, jump=1, meal=1).times(MEAL) == [34]


@pytest.mark.parametrize(("fault", "minutes"), [("meal", 25), ("infusion", 175)])
def test_evidence_without_readings_lapses_to_the_minute(rules, fault, minutes):
    rules.step(150, **{fault: 77})
    rules.hold(None, minutes).step(None, after=6)
    assert getattr(rules, fault) == NOT_JUDGED


def test_a_rule_scores_as_high_as_a_lasting_episode_can():
    stuck = Rules()
    for _ in range(15):
        stuck.step(200)
    scores = stuck.score, Rules().hold(400, 35).score, Rules.warm().hold(250, 10, infusion=32767).score
    assert scores == (32 * 256,) * 3


def test_a_fall_gives_no_score_where_the_pump_is_not_judged(rules):
    rules.hold(250, 35, infusion=1).step(220, basal=-1)
    assert rules.infusion == NOT_JUDGED
