import pytest

from pumpwatch import codes
from pumpwatch.codes import GUARD_ONLY, JUDGING, NO_READING, PUMP_ONLY, SENSOR_ONLY, STUCK, WARMING_UP
from pumpwatch.inputs.quality import OUT_PUMP_READY, OUT_SENSOR_READY, OUT_STATUS, OUT_STUCK
from support.rules import Rules

READY = {JUDGING: (1, 1), SENSOR_ONLY: (1, 0), PUMP_ONLY: (0, 1)}


def statuses(rules, readings, after=5, **keywords):
    """A reading of True is any that is not frozen."""
    seen = []
    for reading in readings:
        rules.step(100 + rules.now % 11 if reading is True else reading, after, **keywords)
        seen.append(rules.status)
        if reading:
            ready = rules.quality[OUT_SENSOR_READY], rules.quality[OUT_PUMP_READY]
            assert ready == READY.get(rules.status, (0, 0))
        else:
            assert [rules.quality[word] for word in (OUT_SENSOR_READY, OUT_PUMP_READY, OUT_STUCK)] == [
                0,
                0,
                0,
            ]
    return seen


def test_the_sensor_is_judged_after_an_hour_and_the_pump_after_six():
    assert statuses(Rules(), [True] * 74) == [WARMING_UP] * 11 + [SENSOR_ONLY] * 60 + [JUDGING] * 3


def test_only_hours_with_a_log_warm_the_pump_up():
    rules = Rules().hold(120, 360, basal=0)
    assert statuses(rules, [True] * 72) == [SENSOR_ONLY] * 71 + [JUDGING]


def test_an_unknown_basal_is_not_zero_and_an_estimated_one_is_enough():
    assert statuses(Rules.warm(), [True], basal=-1) == [SENSOR_ONLY]
    assert statuses(Rules.warm(), [True], basal=0) == [JUDGING]
    assert statuses(Rules.warm(), [True], flags=codes.BASAL_ESTIMATED | codes.INSULIN_UNKNOWN) == [JUDGING]


def test_a_long_dropout_needs_three_readings_to_get_over():
    assert statuses(Rules.warm(), [None] * 5 + [True] * 3) == [NO_READING] * 5 + [WARMING_UP] * 2 + [JUDGING]


@pytest.mark.parametrize(("basal", "status"), [(80, PUMP_ONLY), (0, GUARD_ONLY)])
def test_15_minute_readings_say_what_is_not_judged_and_do_not_flap(basal, status):
    rules = Rules().hold(120, 420, after=15, basal=basal)
    assert statuses(rules, [None, None, True] * 4, basal=basal) == [status] * 12
    assert statuses(rules, [None] * 4, basal=basal) == [status] * 3 + [NO_READING]


def test_it_takes_three_slow_readings_to_stop_judging_the_sensor_and_four_quick_ones_to_start_again():
    rules = Rules.warm()
    assert statuses(rules, [True] * 9, after=7) == [JUDGING] * 9
    assert statuses(rules, [True] * 2, after=8) + statuses(rules, [None]) == [JUDGING, JUDGING, NO_READING]
    assert statuses(rules, [True, None]) + statuses(rules, [True] * 9, after=8) == [PUMP_ONLY] * 11
    assert statuses(rules, [True] * 4) == [PUMP_ONLY] * 3 + [JUDGING]


def test_a_new_sensor_settles_for_six_readings_and_shortens_no_warm_up():
    rules = Rules.warm()
    assert statuses(rules, [True], flags=codes.NEW_SENSOR) + statuses(rules, [True] * 5) == [
        PUMP_ONLY
    ] * 5 + [JUDGING]
    cold = Rules()
    assert statuses(cold, [True], flags=codes.NEW_SENSOR) + statuses(cold, [True] * 10) == [WARMING_UP] * 11


def stuck_at(readings, after=5):
    rules = Rules()
    rules.now = -after
    statuses(rules, readings, after)
    return rules.times(STUCK)


@pytest.mark.parametrize("level", [41, 49, 51, 290, 399])
def test_a_frozen_reading_is_named_after_70_minutes_from_a_cold_start(level):
    assert stuck_at([level] * 20) == [70]


@pytest.mark.parametrize("level", [20, 40, 50, 400, 401])
def test_a_reading_at_a_sensors_limit_is_not_stuck(level):
    assert stuck_at([level] * 30) == []


def test_it_takes_70_minutes_and_ten_readings():
    assert stuck_at([200] * 14 + [201] * 15) == [140]
    assert stuck_at([200] * 5 + [None] * 5 + [200] * 9) == [70]
    assert stuck_at([200] * 5 + [None] * 6 + [200] * 9) == [75]
    assert stuck_at([200, None] + [200] * 24, after=3) == [72]
    rules = Rules()
    statuses(rules, [200] * 14), statuses(rules, [200], after=4)
    assert rules.times(STUCK) == []


def test_a_new_sensor_with_the_same_reading_is_not_stuck():
    rules = Rules()
    statuses(rules, [200] * 15 + [None])
    assert statuses(rules, [200], flags=codes.NEW_SENSOR) != [NO_READING]


def test_a_frozen_reading_counts_as_no_reading():
    assert statuses(Rules.warm(), [200] * 15)[-2:] == [JUDGING, NO_READING]


def test_a_scorer_is_told_that_a_frozen_reading_is_none():
    rules = Rules.warm()
    for _ in range(16):
        rules.step(200)
    assert (rules.quality[OUT_STUCK], rules.quality[OUT_STATUS]) == (1, NO_READING)
