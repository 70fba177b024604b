"""Labelled faults must not be learned as normal."""

from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.model import assemble
from pumpwatch_host.detectors import is_personal, trainer
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.scoring.events import faulty_rows
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate_person
from pumpwatch_host.traces import Fault
from pumpwatch_host.training import Recipe, calibrate, fit_bundle, train_bundle

PERSONAL = ("site_knn", "site_iforest", "site_hbos", "pca_spe", "meal_eif")


@pytest.fixture(scope="module")
def labelled():
    stops = FaultPlan("infusion", "lasting", every_days=3)
    return simulate_person(Cohort(days=34, seed=3, faults=(stops,)), 0)


def test_pca_spe_catches_the_stops_in_the_record_that_it_was_fitted_to(labelled):
    def recall(record):
        return evaluate([labelled], fit_bundle(record, None, "pca_spe"), "pca_spe")["pca_spe"][
            "infusion"
        ].recall

    assert len(labelled.faults) == 11
    assert recall(replace(labelled, faults=())) <= 0.2 and recall(labelled) >= 0.9


@pytest.mark.parametrize("name", PERSONAL)
def test_no_reading_in_a_fault_or_its_recovery_reaches_a_fitted_model(labelled, name):
    record = labelled.rows(0, 17 * 288)
    other = replace(record, glucose_mgdl=np.where(faulty_rows(record), 333, record.glucose_mgdl))
    first, second = (assemble(fit_bundle(each, None, name), name).checksum for each in (record, other))
    assert first == second != assemble(None, name).checksum


def test_train_hides_faults_from_the_personal_methods_alone(labelled, tmp_path, monkeypatch):
    shipped, given = load_bundle(), {}
    assert tuple(filter(is_personal, shipped.detectors)) == PERSONAL
    for name in (*PERSONAL, "lisa"):

        def train(settings, context, name=name):
            (given[name],) = context.records
            return shipped.sections[name]

        monkeypatch.setattr(trainer(name), "train", train)
        train_bundle(Recipe({name: trainer(name).Settings()}), tmp_path / "out.pwb", [labelled])
    assert given.pop("lisa").faults == labelled.faults
    last = labelled.faults[-1]
    for record in given.values():
        assert np.isnan(record.glucose_mgdl[last.start : last.stop + 72]).all()
        assert np.isfinite(record.glucose_mgdl[last.start - 12 : last.start]).any()


def test_fit_counts_only_the_days_outside_faults(labelled):
    with pytest.raises(
        PumpwatchError, match="days of readings outside its known faults, and pca_spe needs 15"
    ):
        fit_bundle(replace(labelled, faults=(Fault("infusion", 0, 25 * 288),)))


def test_calibration_counts_no_alarm_and_no_day_in_a_labelled_fault(labelled):
    with_labels, without = (
        calibrate([each], 0.5).sections["fused"] for each in (labelled, replace(labelled, faults=()))
    )
    assert with_labels.figures["alarms_a_day"]["infusion"] < without.figures["alarms_a_day"]["infusion"] - 0.2
    assert without.figures["days"] - with_labels.figures["days"] == pytest.approx(11 * 18 / 24, abs=0.5)
