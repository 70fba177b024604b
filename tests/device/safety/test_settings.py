import pytest

from pumpwatch import codes
from pumpwatch.codes import (
    COMPRESSION,
    INFUSION,
    MEAL,
    SENSITIVITY_HIGH,
    SENSITIVITY_LOW,
    SENSITIVITY_NORMAL,
    STUCK,
)
from pumpwatch.inputs import settings
from pumpwatch.inputs.settings import CEILING, DAY_SHIFT, PAUSE, SENSITIVITY, SWITCH_OFF
from pumpwatch_codegen.faults import SCORED_FAULTS
from support.rules import Rules

EVERYTHING = 127


@pytest.fixture
def rules():
    return Rules.warm()


def silenced(rules):
    return rules.settings[settings.OUT_SILENCED]


@pytest.mark.parametrize("fault", SCORED_FAULTS)
def test_a_pause_silences_one_kind_of_alarm_for_its_minutes(rules, fault):
    alarm = getattr(codes, fault.upper())
    assert rules.configure(PAUSE, alarm, 60) == 1 and silenced(rules) == alarm
    assert (rules.hold(150, 70, **{fault: 900}).rings, silenced(rules)) == ([(55, alarm)], 0)


@pytest.mark.parametrize(("minutes", "left"), [(1, 0), (5, 0), (6, MEAL), (1440, MEAL)])
def test_a_pause_counts_minutes(rules, minutes, left):
    rules.configure(PAUSE, MEAL, minutes)
    assert silenced(rules.hold(150, 5)) == left


def test_an_alarm_stays_off_until_it_is_switched_on_and_the_others_ring(rules):
    rules.configure(SWITCH_OFF, MEAL | STUCK)
    assert rules.hold(150, 1800, after=30, meal=900).hold(150, 60, meal=900).step(150, infusion=1) == INFUSION
    rules.configure(PAUSE, MEAL, 0)
    assert (silenced(rules), rules.hold(150, 40, meal=1).times(MEAL)) == (STUCK, [1890])


def test_a_silenced_doubt_holds_no_pump_alarm_back_and_does_not_ring_for_a_low(rules):
    rules.step(150, compression=1)
    rules.configure(SWITCH_OFF, codes.CHECK_READING)
    assert rules.hold(60, 30, compression=900).step(150, compression=900, infusion=1) == INFUSION
    assert rules.times(COMPRESSION) == [0]


def test_a_frozen_reading_that_may_not_ring_still_counts_as_none(rules):
    rules.configure(SWITCH_OFF, STUCK)
    assert [rules.step(200) for _ in range(20)] == [0] * 20 and rules.status == codes.NO_READING


def test_without_its_infusion_alarm_a_detector_does_not_say_that_it_judges(rules):
    rules.configure(PAUSE, MEAL, 60)
    assert rules.hold(150, 5).status == codes.JUDGING
    rules.configure(PAUSE, INFUSION, 60)
    assert rules.hold(150, 5).status == codes.GUARD_ONLY


def test_a_pause_ends_the_reminders_that_are_not_the_guards(rules):
    rules.step(200, infusion=1)
    rules.configure(PAUSE, INFUSION, 300)
    assert rules.hold(200, 250).times(INFUSION) == [0]


@pytest.mark.parametrize(
    ("glucose", "then", "basal", "times"),
    [
        (400, 400, 80, [30, 150, 270]),
        (260, 260, 80, [240]),
        (120, 120, 0, [175, 295]),
        (300, None, 80, [30, 150, 270]),
    ],
)
def test_no_setting_silences_the_guard(rules, glucose, then, basal, times):
    rules.configure(SWITCH_OFF, EVERYTHING), rules.configure(SENSITIVITY, EVERYTHING, SENSITIVITY_LOW)
    rules.step(glucose, basal=basal)
    assert (rules.hold(then, 300, basal=basal).times(INFUSION), rules.unacknowledged) == (times, INFUSION)


@pytest.mark.parametrize(
    ("level", "least"), [(SENSITIVITY_LOW, 257), (SENSITIVITY_NORMAL, 1), (SENSITIVITY_HIGH, -255)]
)
def test_a_sensitivity_moves_the_threshold_of_the_alarms_that_it_names(rules, level, least):
    assert rules.configure(SENSITIVITY, MEAL, level) == 1
    assert [rules.step(150, meal=least - 1, infusion=0), rules.step(151, meal=least)] == [0, MEAL]


def test_a_margin_keeps_its_range_and_an_unjudged_one_stays_so(rules):
    (
        rules.configure(SENSITIVITY, MEAL, SENSITIVITY_HIGH),
        rules.configure(SENSITIVITY, INFUSION, SENSITIVITY_LOW),
    )
    rules.step(150, meal=32767, infusion=-32767)
    assert (rules.meal, rules.infusion) == (32767, -32767)
    assert rules.hold(150, 5, basal=-1).meal == -32768


@pytest.mark.parametrize("ceiling", [300, 350, 399])
def test_a_sensor_at_its_ceiling_is_not_stuck_and_the_guard_takes_it_for_the_top(ceiling):
    rules = Rules()
    rules.configure(CEILING, 0, ceiling)
    for _ in range(30):
        rules.step(ceiling)
    assert rules.rings == [(30, INFUSION)]


def test_under_its_ceiling_a_sensor_can_be_stuck_and_above_400_the_ceiling_is_400():
    rules, wide = Rules(), Rules()
    rules.configure(CEILING, 0, 350), wide.configure(CEILING, 0, 1000)
    for _ in range(20):
        rules.step(349), wide.step(500)
    assert (rules.rings, wide.rings) == ([(70, STUCK)], [(30, INFUSION)])


def test_the_guards_other_level_follows_the_ceiling_too():
    rules = Rules(high_mgdl=380, high_min=15, top_min=120)
    rules.configure(CEILING, 0, 350)
    assert rules.hold(350, 20).times(INFUSION) == [15]


def test_shifts_of_the_time_of_day_add_up_around_the_clock(rules):
    totals = []
    for minutes in (360, -420, 1440, -1440, 61):
        assert rules.configure(DAY_SHIFT, 0, minutes) == 1
        totals.append(rules.settings[settings.OUT_DAY_SHIFT_MIN])
    assert totals == [360, 1380, 1380, 1380, 1]


@pytest.mark.parametrize(
    "call",
    [
        *((PAUSE, MEAL, minutes) for minutes in (-1, 1441)),
        *((SENSITIVITY, MEAL, level) for level in (0, 4)),
        *((CEILING, 0, mgdl) for mgdl in (299, 1001)),
        *((DAY_SHIFT, 0, minutes) for minutes in (-1441, 1441)),
        *((SWITCH_OFF, alarms, 0) for alarms in (-1, 128)),
        *((setting, MEAL, value) for setting in (0, 6) for value in (2, 350)),
    ],
)
def test_a_setting_out_of_range_is_refused_and_changes_nothing(rules, call):
    before = list(rules.settings.items)
    assert rules.configure(*call) == 0 and list(rules.settings.items) == before


def test_a_missing_reading_is_the_status_even_during_a_pause(rules):
    rules.configure(PAUSE, INFUSION, 60)
    assert rules.hold(None, 5).status == codes.NO_READING


def test_a_sensitivity_does_not_run_out_as_a_pause_does(rules):
    rules.configure(SENSITIVITY, INFUSION, SENSITIVITY_HIGH)
    assert (rules.hold(150, 60).step(150, infusion=-255), silenced(rules)) == (INFUSION, 0)


def test_the_ceiling_is_400_until_it_is_set_and_may_be_set_up_to_1000(rules):
    assert rules.settings[settings.OUT_CEILING_MGDL] == 400
    assert rules.configure(CEILING, 0, 1000) == 1
