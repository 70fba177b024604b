"""Identification, feature selection, the clinical scoring rule and the protocol."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from host.detectors.headline_checks import assert_has_every_headline
from pumpwatch.features import site_features as device
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.detectors import TrainingContext
from pumpwatch_host.detectors.site import hbos as site_hbos
from pumpwatch_host.detectors.site import knn as site_knn
from pumpwatch_host.detectors.site.armax import identify
from pumpwatch_host.detectors.site.training import EXTENDED_WEAR, prepare_study, select_backward
from pumpwatch_host.evaluation.protocols import reproduce
from pumpwatch_host.scoring.replacements import Sweep, Timeline, tally_replacements
from pumpwatch_host.simulation import Cohort
from pumpwatch_host.traces import Fault
from support.samples import make_trace


def test_identification_recovers_a_known_model():
    rng = np.random.default_rng(0)
    insulin, carbs, noise = rng.normal(0, [[1000], [1000], [150]], (3, 8000))
    a, c, b_insulin, b_carbs = truth = np.array([[1.6, -0.65], [0.3, -0.1], [-0.1, 0.04], [0.2, 0.1]])
    driven = (
        lfilter([0, *b_insulin], 1, insulin) + lfilter([0, *b_carbs], 1, carbs) + lfilter([1, *c], 1, noise)
    )
    out = np.zeros((8000, device.OUT_WORDS), np.int32)
    out[:, device.OUT_DEVIATION_Q6] = lfilter([1], [1, *-a], driven)
    out[:, device.OUT_EXTRA_INSULIN_Q10], out[:, device.OUT_EXTRA_CARBS_CG] = insulin, carbs
    out[:, device.OUT_WARM], out[:, device.OUT_READINGS_IN_A_ROW] = 1, 12
    assert identify([out], 2) / 4096 == pytest.approx(truth, abs=0.03)


def test_backward_selection_drops_the_harmful_first():
    worth = np.array([3, -2, 1, -1, 5])

    def cost(kept):
        return -worth[kept].sum()

    assert select_backward(cost, 5, most=5) == ([0, 2, 4], [4, 0, 2, 3, 1])
    assert select_backward(cost, 5, most=2)[0] == [0, 4]


def failing(person="a", true_mgdl=300.0):
    truth = {"true_glucose_mgdl": np.full(1440, true_mgdl)}
    return make_trace(np.zeros(1440), faults=(Fault("infusion", 100, 500),), truth=truth, person=person)


@pytest.mark.parametrize(
    ("row", "delays_min", "false_alarms"),
    [(427, (), 1), (428, (-360,), 0), (499, (-5,), 0), (500, (), 0), (571, (), 0), (572, (), 1)],
)
def test_six_hours_either_side_of_a_replacement(row, delays_min, false_alarms):
    tally = tally_replacements(failing(), np.array([row]))
    assert (tally.faults, tally.delays_min, tally.false_alarms) == (1, delays_min, false_alarms)


def test_a_loss_that_never_showed_is_no_clinical_failure():
    tally = tally_replacements(failing(true_mgdl=200), np.array([499]))
    assert (tally.faults, tally.false_alarms) == (0, 1)


def test_the_sweep_counts_each_person_apart():
    scores = np.zeros((3, 1440), int)
    scores[:, 0] = 1
    scores[0, 450] = scores[1, 1000] = scores[2, 460] = 9
    sweep = Timeline.of([failing("a"), failing("b"), failing("a")]).sweep(scores.ravel(), 72, 72)
    assert (sweep.hits[0].tolist(), sweep.false_alarms[0].tolist()) == ([2, 0], [0, 1])
    assert (sweep.faults.tolist(), sweep.days.tolist()) == ([2, 1], [10, 5])


def test_a_persons_threshold_rests_on_the_others_alone():
    hits, false_alarms = np.array([[2, 2], [2, 1]]), np.array([[9, 1], [0, 0]])
    sweep = Sweep(np.array([10, 20]), hits, false_alarms, np.array([2, 2]), np.array([10.0, 10.0]))
    assert [sweep.threshold_without(0), sweep.threshold_without(1)] == [10, 20]
    assert sweep.threshold_without(0, most_false_a_day=0.05) == 20


def test_training_selects_and_repeats_itself():
    settings = site_hbos.Settings(replace(EXTENDED_WEAR, people=12), most_features=5)
    first = site_hbos.train(settings, TrainingContext(1))
    prepare_study.cache_clear()
    again = site_hbos.train(settings, TrainingContext(1))
    assert (first.settings, first.figures) == (again.settings, again.figures)
    assert all(np.array_equal(array, again.arrays[name]) for name, array in first.arrays.items())
    kept = first.figures["features"]
    assert len(kept) <= 5
    assert set(kept) == set(first.figures["features_by_importance"][: len(kept)])


def test_a_cohort_without_failures_is_refused():
    with pytest.raises(PumpwatchError, match="set_failure_share"):
        site_knn.train(site_knn.Settings(Cohort(people=4, days=4)), TrainingContext(0))


@pytest.mark.parametrize("change", [{"features": ("glucose_2h",)}, {"neighbours": 128}, {"armax_order": 0}])
def test_bad_settings_are_refused(change):
    with pytest.raises(PumpwatchError, match=f"site_knn: {next(iter(change))}"):
        site_knn.Settings(**change)


def test_the_protocol_runs():
    all_found = reproduce("meneghetti", quick=True, cohort="full")
    assert_has_every_headline("meneghetti", all_found)
    findings = {(found.detector, found.measure): found.ours for found in all_found}
    for detector in ("site_knn", "site_iforest", "site_hbos", "lisa"):
        assert 0 < findings[detector, "sensitivity"] <= 1
        assert 0 < findings[detector, "median time gained, min"] <= 360
