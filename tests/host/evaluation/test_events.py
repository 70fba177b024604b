import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch.detectors import report
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.scoring.events import Tally, cost_j, episode_starts, summarise, tally, threshold_by_j
from pumpwatch_host.scoring.splits import person_folds
from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.traces import Fault
from support.checked import checked_kernel
from support.samples import make_trace

STOP = make_trace([120] * 576, faults=(Fault("infusion", 100, 172), Fault("spike", 300, 301)))
opens_episode = checked_kernel(report.opens_episode)


@pytest.mark.parametrize(
    ("rows", "delays_min", "false_alarms"),
    [
        ([99], (), 1),
        ([100], (0,), 0),
        ([130, 171], (150,), 0),
        ([172], (), 0),
        ([243], (), 0),
        ([244], (), 1),
    ],
)
def test_a_hit_is_within_the_fault_and_the_six_hours_after_are_free(rows, delays_min, false_alarms):
    assert tally(STOP, rows, "infusion") == Tally("made", 2.0, 1, delays_min, false_alarms)


def test_a_wrong_name_is_false_and_a_spike_includes_the_reading_that_reveals_it():
    assert tally(STOP, [130], "meal") == Tally("made", 2.0, 0, (), 1)
    assert [tally(STOP, [row], "spike").delays_min for row in (299, 300, 301, 302)] == [(), (0,), (5,), ()]


def test_days_without_readings_do_not_dilute_the_false_alarm_rate():
    assert tally(make_trace([120] * 288 + [np.nan] * 288), [5], "infusion").days == 1


@given(st.lists(st.booleans(), min_size=1), st.integers(0, 6))
def test_episodes_on_the_host_are_those_of_the_device(active, quiet_rows):
    state = np.zeros(1, np.int32)
    fired = [row for row, now in enumerate(active) if opens_episode(state, 0, int(now), quiet_rows)]
    assert episode_starts(np.array(active), quiet_rows).tolist() == fired


def test_j_picks_the_threshold_between_the_noise_and_the_fault():
    assert cost_j([Tally("a", 10, 5, (0, 0, 0), 3)]) == pytest.approx(0.5)
    scores = np.zeros(576, int)
    scores[[10, 400]], scores[150] = 30, 70
    assert threshold_by_j([STOP], [scores], range(0, 100, 10), 12) == 50


def test_intervals_resample_people_and_not_their_copies():
    good, bad = Tally("good", 10, 2, (100, 200), 0), Tally("bad", 10, 2, (), 4)
    figures = summarise([good, bad] * 20)
    assert (figures.people, figures.recall, figures.recall_interval) == (2, 0.5, (0, 1))
    assert (figures.false_alarms_a_day, figures.false_alarms_interval) == (0.2, (0, 0.4))
    assert figures.median_delay_min == 150
    assert summarise([good]).recall_interval is None


def test_copies_of_a_base_patient_stay_on_one_side():
    traces = simulate(Cohort("padova", people=9, days=1, patients=("adult#001", "adult#002", "adult#003")))
    folds = person_folds(traces, 5, seed=0)
    assert sorted(sorted(test) for _, test in folds) == [[0, 3, 6], [1, 4, 7], [2, 5, 8]]
    assert all(sorted(training + test) == list(range(9)) for training, test in folds)
    with pytest.raises(PumpwatchError, match="two or more"):
        person_folds(traces[::3], 5, seed=0)
