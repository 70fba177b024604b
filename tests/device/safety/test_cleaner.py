import pytest

from pumpwatch import codes
from pumpwatch.inputs.sample import INPUT_MAX, MINUTES_MASK, OUT_FRESH, take_reading
from support.rules import Cleaner


def feed(*rows):
    """Rows are (minutes, glucose, basal, bolus, carbs, flags), with defaults. Gives each word's values."""
    cleaner = Cleaner()
    steps = [vars(cleaner.step(*row)) for row in rows]
    return {word: [step[word] for step in steps] for word in steps[0]}


def at(*minutes):
    return feed(*((each,) for each in minutes))


def test_glucose_limits_from_both_sides():
    readings = [None, 19, 20, 39, 40, 41, 399, 400, 401, 1000, 1001, 0]
    out = feed(*((5 * row, reading) for row, reading in enumerate(readings)))
    assert out["fresh"] == [0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0]
    assert out["glucose_mgdl"] == [120, 120, 40, 40, 40, 41, 399, 400, 400, 400, 400, 400]
    assert out["missing_ticks"] == [1, 2, *[0] * 8, 1, 2]
    assert out["unread_min"] == [5, 10, 15, *[5] * 8, 10]
    assert out["steady_ticks"] == [0, 0, *range(1, 11)]


def test_amounts_are_held_to_their_limits():
    out = feed(
        (0, 120, 3000, 60000, 500), (5, 120, 3001, 60001, 501), (10, 120, -1, -1, -1), (15, 120, 1, 1, 1)
    )
    assert out["basal_mu"] == [3000, 3000, 0, 1]
    assert out["bolus_mu"] == [60000, 60000, 0, 1]
    assert out["carbs_g"] == [500, 500, 0, 1]


def test_amounts_that_wait_for_a_tick_neither_overflow_nor_cancel():
    cleaner = Cleaner()
    cleaner.step(0)
    for jump in range(20):
        cleaner.step(10_000 - 100 * jump, 120, INPUT_MAX, INPUT_MAX, INPUT_MAX)
    assert cleaner.step(5).bolus_mu == 60000
    assert feed((0,), (1, 120, 7, 7, 7), (5, 120, -1, -1, -1))["bolus_mu"][2] == 7


def test_a_repeated_or_unusable_time_is_dropped_with_its_bolus():
    out = feed((0, 120, 80, 4000), (0, 120, 80, 4000), (-1, 120, 80, 4000), (5,))
    assert (out["accepted"], out["early"]) == ([1, 0, 0, 1], [0, 0, 0, 0])
    assert (out["bolus_mu"][3], out["run_ticks"][3]) == (0, 2)
    assert at(-1, 1000)["accepted"] == [0, 1]


def test_the_first_sample_is_one_tick_whatever_its_time():
    for minutes in (0, 20, 10**6):
        (tick,) = Cleaner().ticks(minutes, 120, 80, 2000, 30)
        assert (tick.restart, tick.skipped_ticks, tick.elapsed_min) == (1, 0, 5)
        assert (tick.basal_mu, tick.bolus_mu, tick.carbs_g) == (80, 2000, 30)


def test_samples_each_minute_make_a_tick_each_five_and_lose_nothing():
    flags = {2: codes.SET_CHANGE, 3: codes.NEW_SENSOR, 4: codes.SUSPENDED}
    out = feed(*((minute, 120, 10, 1000 * (minute == 2), 0, flags.get(minute, 0)) for minute in range(11)))
    assert out["accepted"] == [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
    assert out["early"] == [1 - each for each in out["accepted"]]
    assert (out["basal_mu"][5], out["bolus_mu"][5], out["set_change"][5]) == (50, 1000, 1)
    assert (out["events"][5], out["events"][10], out["set_change"][10]) == (
        codes.NEW_SENSOR | codes.SUSPENDED,
        0,
        0,
    )


@pytest.mark.parametrize("last", [None, 19, 1001])
def test_a_tick_takes_the_latest_reading_since_the_last(last):
    out = feed((0, 100), (2, 110), (3, 111), (5, last), (10, last))
    assert (out["fresh"][3:], out["glucose_mgdl"][3]) == ([1, 0], 111)


def test_jitter_keeps_one_tick_a_sample():
    out = at(0, 4, 10, 16, 20, 27, 30, 32, 40)
    assert out["run_ticks"] == [1, 2, 3, 4, 5, 6, 6, 7, 9]
    assert out["elapsed_min"] == [5, 4, 6, 6, 4, 7, 7, 5, 8]


def test_a_short_gap_is_bridged_by_ticks_that_share_the_basal_and_carry_nothing_else():
    cleaner = Cleaner()
    cleaner.step(1440)
    *bridging, own = cleaner.ticks(1472, 150, 483, 2000, 30, codes.SET_CHANGE | codes.SUSPENDED)
    assert [tick.basal_mu for tick in [*bridging, own]] == [80, 80, 80, 81, 81, 81]
    assert [tick.day_tick for tick in [*bridging, own]] == [1, 2, 3, 4, 5, 6]
    for tick, expected in [
        *((each, [0] * 6) for each in bridging),
        (own, [1, 2000, 30, 1, codes.SUSPENDED, 32]),
    ]:
        assert [
            tick.fresh,
            tick.bolus_mu,
            tick.carbs_g,
            tick.set_change,
            tick.events,
            tick.elapsed_min,
        ] == expected
        assert (tick.accepted, tick.restart, tick.skipped_ticks) == (1, 0, 0)
    assert own.unread_min == 32


def test_a_sample_never_makes_more_than_six_ticks():
    cleaner = Cleaner()
    cleaner.step(0)
    cleaner.step(3)
    assert len(cleaner.ticks(35)) == 6


@pytest.mark.parametrize(("gap_min", "skipped", "doses"), [(33, 7, 1), (357, 71, 1), (358, 72, 0)])
def test_a_long_gap_is_believed_once_the_next_sample_confirms_it(gap_min, skipped, doses):
    out = feed(
        (0,), (1, 150), (1 + gap_min - 1 + (gap_min == 33), 99, 5000, 2000, 30), (gap_min + 5, None, 80, 1, 1)
    )
    assert (out["accepted"][2:], out["restart"][3], out["skipped_ticks"][3]) == ([0, 1], 1, skipped)
    assert (out["elapsed_min"][3], out["run_ticks"][3], out["fresh"][3], out["steady_ticks"][3]) == (
        gap_min + 5,
        1,
        0,
        0,
    )
    assert (out["basal_mu"][3], out["bolus_mu"][3], out["carbs_g"][3]) == (
        80,
        2000 * doses + 1,
        30 * doses + 1,
    )


def test_the_tick_after_a_restart_is_an_ordinary_one():
    out = at(0, 100, 105, 110)
    assert (out["restart"][2:], out["skipped_ticks"][2:], out["steady_ticks"][2:]) == (
        [1, 0],
        [20, 0],
        [1, 2],
    )
    assert at(0, 10**6, 10**6 + 5)["elapsed_min"][2] == 30000


def test_one_time_in_the_future_loses_its_reading_and_nothing_else():
    out = feed((0,), (5,), (9000, 400, 80, 3000), (9000, 400, 80, 3000), (15,), (9005,))
    assert out["accepted"] == [1, 1, 0, 0, 1, 0]
    assert (out["restart"][4], out["run_ticks"][4], out["bolus_mu"][4], out["basal_mu"][4]) == (
        0,
        4,
        3000,
        80,
    )


def test_one_backward_time_is_ignored_with_its_doses():
    out = feed((1000,), (1005,), (900, 120, 80, 3000), (1010,), (1009, 120, 80, 3000), (905,), (1015,))
    assert out["accepted"] == [1, 1, 0, 1, 0, 0, 1]
    assert (out["run_ticks"][-1], sum(out["bolus_mu"])) == (4, 0)


def test_a_clock_that_was_set_back_is_followed_from_its_second_sample():
    out = at(1000, 1005, 950, 955, 960)
    assert (out["accepted"], out["restart"]) == ([1, 1, 0, 1, 1], [1, 0, 0, 1, 0])
    assert (out["elapsed_min"][3], out["skipped_ticks"][3]) == (5, 0)


@pytest.mark.parametrize(("later", "believed"), [(-5, 0), (0, 0), (1, 1), (180, 1), (181, 0)])
@pytest.mark.parametrize("stray", [0, 9000])
def test_only_a_time_that_follows_on_confirms_a_jump(stray, later, believed):
    assert at(1000, stray, (stray + later) & MINUTES_MASK)["accepted"][2] == believed


def test_a_jump_needs_a_sample_before_it_to_confirm():
    assert at(1000, 5)["accepted"] == [1, 0]
    assert at(1000, 1005, 5)["accepted"] == [1, 1, 0]


@pytest.mark.parametrize(("last", "elapsed_min"), [(999, 5), (1000, 5), (1001, 4)])
def test_time_passes_even_on_a_clock_that_was_set_back_to_the_last_tick(last, elapsed_min):
    assert at(1000, 1003, 995, last)["elapsed_min"][3] == elapsed_min


def test_the_minute_counter_may_wrap():
    assert at(MINUTES_MASK - 6, MINUTES_MASK - 1, 3)["elapsed_min"] == [5, 5, 5]


@pytest.mark.parametrize(("missing", "steady"), [(4, 7), (5, 1)])
def test_only_a_long_dropout_empties_the_windows(missing, steady):
    readings = [120, 120, *[None] * missing, 120]
    assert feed(*((5 * row, reading) for row, reading in enumerate(readings)))["steady_ticks"][-1] == steady


def test_pump_detectors_stand_down_after_12_hours_without_basal():
    out = feed((0, 120, 0), (5, 120, 1), *((5 * row, 120, 0) for row in range(2, 148)))
    assert out["bolus_log"] == [0, *[1] * 144, 0, 0, 0]
    assert out["pump_ticks"] == [0, *range(144, 0, -1), 0, 0, 0]


@pytest.mark.parametrize(
    ("basal", "flags", "bolus_log"),
    [
        (80, codes.INSULIN_UNKNOWN, 0),
        (-1, 0, 0),
        (80, codes.BASAL_ESTIMATED, 1),
        (-1, codes.BASAL_ESTIMATED | codes.INSULIN_UNKNOWN, 1),
    ],
)
def test_an_unknown_or_estimated_basal_is_doubted_for_three_hours(basal, flags, bolus_log):
    out = feed((0,), (5, 120, basal, 0, 0, flags), *((5 * row,) for row in range(2, 39)))
    assert [ticks > 0 for ticks in out["pump_ticks"]] == [True, *[False] * 36, True, True]
    assert out["bolus_log"] == [1, *[bolus_log] * 36, 1, 1]


def test_boluses_are_enough_where_the_basal_is_said_to_be_an_estimate():
    assert feed((0, 120, -1, 0, 0, codes.BASAL_ESTIMATED))["bolus_log"] == [1]


def test_flags_that_are_no_number_set_nothing():
    out = feed((0, 120, 80, 0, 0, -1))
    assert (out["set_change"], out["events"], out["pump_ticks"]) == ([0], [0], [144])


@pytest.mark.parametrize(("minutes", "trusted"), [(175, 0), (180, 1)])
def test_doubts_age_across_a_gap(minutes, trusted):
    assert feed((0, 120, -1), (minutes - 5,), (minutes,))["bolus_log"][2] == trusted


def test_a_repeated_time_does_not_make_it_forget_a_jump():
    assert at(1000, 9000, 1000, 9005)["accepted"] == [1, 0, 0, 1]


def test_a_set_change_says_nothing_of_the_insulin_log():
    assert feed((0, 120, 80, 0, 0, codes.SET_CHANGE))["pump_ticks"] == [144]
    assert feed((0, 120, 0, 0, 0, codes.SET_CHANGE))["bolus_log"] == [0]


def test_a_flag_that_is_passed_twice_before_a_tick_stays_that_flag():
    out = feed((0,), *((minute, 120, 0, 0, 0, codes.NEW_SENSOR) for minute in (2, 5)))
    assert out["events"][2] == codes.NEW_SENSOR


def test_an_implausible_reading_is_missing_for_format_1_too_which_passes_it_on():
    out = Cleaner().out
    take_reading(out, 1001)
    assert out[OUT_FRESH] == 0


def test_an_unknown_basal_is_no_set_change():
    out = feed((0, 120, -1))
    assert (out["set_change"], out["events"]) == ([0], [codes.INSULIN_UNKNOWN])
