"""What the published detectors' trainers do with records and their labels."""

from dataclasses import replace

import numpy as np
import pytest

from pumpwatch.detectors.report import OUT_ALARM, OUT_SCORE
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors import detector_module
from pumpwatch_host.detectors import TrainingContext, trainer
from pumpwatch_host.detectors.alarm_budget import Dial, ScoredRecord, alarm_rate, with_budget
from pumpwatch_host.detectors.lstm_forest import training as lstm_forest
from pumpwatch_host.engine import run_stage
from pumpwatch_host.learned_from import has_learned_from
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import Fault

WEAR = Cohort(people=8, days=16, set_wear_days=7, set_failure_share=0.8, replace_failed_sets=True)
SMALL = {
    "lstm_forest": {
        "cohort": Cohort(people=5, days=9, faults=(FaultPlan("infusion", every_days=3),)),
        "trees": 5,
    },
    "site_hbos": {"cohort": WEAR, "features": ("glucose_3h", "residual_6h"), "above_mgdl": 150},
    "set_trend": {"cohort": WEAR, "specificity": 0.1},
    "lisa": {},
}


@pytest.fixture(autouse=True)
def shipped_encoder(monkeypatch):
    """Training one takes most of a minute, and has its own test."""
    shipped = load_bundle().sections["lstm_forest"]
    arrays = {key: shipped.arrays[key] for key in ("iob_q10", "cob_q10", "signal_min", "signal_max")}
    monkeypatch.setattr(lstm_forest, "train_encoder", lambda *_: replace(shipped, arrays=arrays, origin={}))


@pytest.fixture(scope="module")
def records():
    """People who miss meal boluses, which every detector takes for lost insulin."""
    careless = Cohort(people=4, days=20, seed=7, therapy="open", faults=(FaultPlan("meal", share=0.4),))
    return tuple(replace(trace, faults=()) for trace in simulate(careless))


def trained(name, records, **settings):
    module = trainer(name)
    return module.train(module.Settings(**SMALL[name], **settings), TrainingContext(0, tuple(records)))


def stage_of(name, section):
    return detector_module(name).stage(section)


@pytest.mark.parametrize("name", SMALL)
def test_records_hold_a_detector_to_its_budget_and_one_that_it_cannot_judge_is_named(name, records, caplog):
    hours = replace(simulate(Cohort(people=1, days=1, seed=8))[0].rows(0, 70), name="an-evening")
    free, held = trained(name, ()), trained(name, (*records, hours), alarms_a_day=0.1)
    assert alarm_rate(stage_of(name, free), records) > 0.15
    assert not free.origin.get("uses_records") and held.origin["uses_records"]
    assert alarm_rate(stage_of(name, held), records) <= 0.1
    assert held.figures["records"]["people"] == 4
    assert all(has_learned_from(held, record) for record in records) and not has_learned_from(held, hours)
    assert f"{name} does not use an-evening" in caplog.text


def test_without_a_budget_lisa_keeps_its_limits_and_claims_no_record(records):
    section = trained("lisa", records, alarms_a_day=0)
    assert section.settings == trained("lisa", ()).settings and not section.origin.get("uses_records")


def test_alarms_in_labelled_failures_do_not_count_against_the_budget(records):
    published = trained("lisa", ())

    def labelled(record):
        rows = np.flatnonzero(run_stage(stage_of("lisa", published), record, is_detector=True)[:, OUT_ALARM])
        return replace(record, faults=tuple(Fault("infusion", row - 24, row + 1) for row in rows.tolist()))

    assert trained("lisa", records).settings["gfm_limit"] > published.settings["gfm_limit"]
    assert trained("lisa", map(labelled, records)).settings == published.settings


def peaks(person, *heights):
    return ScoredRecord(person, np.ravel([[height, 0, 0] for height in heights]), judged_days=10)


DIAL = Dial.of("lisa", replace(load_bundle().sections["lisa"], settings={"threshold": 5, "quiet_ticks": 1}))


def test_each_persons_rate_is_at_the_threshold_that_the_others_set():
    section = with_budget(DIAL, [peaks("quiet", 10, 20, 30), peaks("loud", *range(40, 140, 10))], 0.3)
    assert 70 <= section.settings["threshold"] < 80
    assert section.figures["records"] == {
        "data": "real, people held out",
        "people": 2,
        "alarms_a_day": 0.5,
        "highest_alarms_a_day": 1.0,
    }


def test_no_budget_silences_a_detector(caplog):
    assert with_budget(DIAL, [peaks("few", 50, 60, 70)], 0.001).settings["threshold"] == 5
    assert with_budget(DIAL, [peaks("saturated", 20, *[99] * 8)], 0.001).settings["threshold"] == 20
    assert "still raises 0.80 alarms a day" in caplog.text


def with_leaks(record, is_labelled):
    """A failure that no injector makes: a steady 150 mg/dL under a basal of four times the usual."""
    leaks = [Fault("infusion", day * 288, day * 288 + 72) for day in range(3, 19, 4)]
    glucose, basal = record.glucose_mgdl.copy(), record.basal_u.copy()
    for leak in leaks:
        glucose[leak.start : leak.stop] = 150
        basal[leak.start : leak.stop] = 4 * record.basal_u.mean()
    return replace(record, glucose_mgdl=glucose, basal_u=basal, faults=tuple(leaks) if is_labelled else ())


def test_labelled_failures_teach_the_forest_to_find_them_in_another_person(records):
    stranger = with_leaks(records[3], is_labelled=True)

    def lowest_peak(is_labelled):
        section = trained("lstm_forest", [with_leaks(record, is_labelled) for record in records[:3]])
        scores = run_stage(stage_of("lstm_forest", section), stranger, is_detector=True)[:, OUT_SCORE]
        return np.median([scores[leak.start : leak.stop].max() for leak in stranger.faults])

    assert lowest_peak(True) > 7000 and lowest_peak(False) < 3000


def test_no_row_of_a_fault_or_its_recovery_is_an_example_of_normal(records):
    faults = (Fault("infusion", 300, 310), Fault("compression", 600, 620), Fault("infusion", 900, 972))
    rows = np.arange(len(records[0]))
    person = lstm_forest.Encoded(replace(records[0], faults=faults), rows, rows >= 0)
    examples = lstm_forest.draw_examples(lstm_forest.Settings(), person, 1, np.random.default_rng(0))
    assert examples.latents[examples.is_faulty].tolist() == [*range(305, 310), *range(924, 972)]
    left_out = np.setdiff1d(rows, examples.latents[~examples.is_faulty])
    assert left_out.tolist() == [*range(300, 382), *range(600, 626), *range(900, 1044)]
