import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch import codes, sample
from pumpwatch_codegen.model import assemble
from pumpwatch_host.engine import Engine
from support.checked import run_checked
from support.samples import extreme_samples


@pytest.fixture(scope="module")
def model():
    return assemble(detectors="lisa")


@pytest.fixture
def feed(model):
    """Take rows of (minutes, glucose, basal, bolus, carbs, flags), with defaults, and name the outputs."""

    def run(*rows):
        samples = np.array([(*row, *(120, 80, 0, 0, 0)[len(row) - 1 :]) for row in rows], np.int32)
        columns = Engine(model).feed(samples).T.tolist()
        return {name.removeprefix("sample."): c for name, c in zip(model.output_names, columns, strict=True)}

    return run


def test_glucose_limits_from_both_sides(feed):
    readings = [-1, 19, 20, 39, 40, 41, 399, 400, 401, 1000, 1001, 0]
    out = feed(*((5 * row, reading) for row, reading in enumerate(readings)))
    assert out["fresh"] == [0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0]
    assert out["glucose_mgdl"][2:] == [40, 40, 40, 41, 399, 400, 400, 400, 400, 400]
    assert out["lisa.status"][-2:] == [codes.NO_READING] * 2


def test_amounts_are_held_to_their_limits(feed):
    out = feed((0, 120, 3000, 60000, 500), (5, 120, 3001, 60001, 501), (10, 120, -1, -1, -1))
    assert (out["basal_mu"], out["bolus_mu"], out["carbs_g"]) == (
        [3000, 3000, 0],
        [60000, 60000, 0],
        [500, 500, 0],
    )


def test_a_repeated_time_is_dropped_with_its_bolus(feed):
    out = feed((0, 120, 80, 4000), (0, 120, 80, 4000), (5,))
    assert out["accepted"] == [1, 0, 1]
    assert out["lisa.status"][1] == codes.BAD_TIME
    assert (out["bolus_mu"][2], out["run_ticks"][2]) == (0, 2)


def test_samples_each_minute_make_a_tick_each_five_and_lose_nothing(feed):
    out = feed(*((minute, 120, 10, 1000 * (minute == 2), 0, minute == 3) for minute in range(11)))
    assert out["accepted"] == [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
    assert (out["basal_mu"][5], out["bolus_mu"][5], out["set_change"][5]) == (50, 1000, 1)


def test_jitter_of_a_minute_keeps_one_tick_a_sample(feed):
    assert feed((0,), (4,), (10,), (16,), (20,), (27,))["run_ticks"] == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(("missing", "steady"), [(4, 7), (5, 1)])
def test_only_a_long_dropout_empties_the_windows(feed, missing, steady):
    readings = [120, 120, *[-1] * missing, 120]
    assert feed(*((5 * row, reading) for row, reading in enumerate(readings)))["steady_ticks"][-1] == steady


def test_one_backward_time_is_ignored(feed):
    out = feed((1000,), (1005,), (900,), (1010,), (905,), (-1,), (1015,))
    assert out["accepted"] == [1, 1, 0, 1, 0, 0, 1]
    assert out["run_ticks"][-1] == 4


def test_a_clock_that_was_set_back_is_followed_from_its_second_sample(feed):
    out = feed((1000,), (1005,), (950,), (955,), (960,))
    assert (out["accepted"], out["restart"]) == ([1, 1, 0, 1, 1], [1, 0, 0, 1, 0])


def test_the_minute_counter_may_wrap(feed):
    assert feed((sample.MINUTES_MASK - 6,), (sample.MINUTES_MASK - 1,), (3,))["run_ticks"] == [1, 2, 3]


def test_pump_detectors_stand_down_without_basal_or_after_unknown_insulin(feed):
    silent = feed((0,), *((5 * row, 120, 0) for row in range(1, 146)))["lisa.status"]
    assert silent.index(codes.NO_INSULIN) == sample.PUMP_SILENT_TICKS
    doubted = feed(*((5 * row, 120, 80, 0, 0, codes.INSULIN_UNKNOWN * (row == 3)) for row in range(50)))
    assert np.flatnonzero(np.equal(doubted["lisa.status"], codes.NO_INSULIN)).tolist() == list(range(3, 39))


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 3, 5, 5, 5, 7, 20, 31, 45, -5, -60, 2**29]), st.integers(-1, 1200))
    )
)
def test_the_host_engine_equals_watch_on_any_clock(model, rows):
    samples = extreme_samples(len(rows) + 1)
    samples[:, sample.IN_MINUTES] = np.cumsum([0, *(step for step, _ in rows)]) & sample.MINUTES_MASK
    samples[1:, sample.IN_GLUCOSE_MGDL] = [reading for _, reading in rows]
    assert np.array_equal(Engine(model).feed(samples), run_checked(model, samples))
