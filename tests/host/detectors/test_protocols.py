"""The rule that selects patients, and the papers' protocols on the selected cohort."""

import json
from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_host.evaluation.protocols import idi, reproduce, selection, trondheim
from pumpwatch_host.simulation import Cohort, FaultPlan, script, simulate

SELECTED_ADULTS = ("adult#003", "adult#004", "adult#006")
SELECTED_ADOLESCENTS = ("adolescent#003", "adolescent#004", "adolescent#005", "adolescent#010")


def test_the_rule_selects_the_patients_that_the_docs_name():
    assert selection.selected_patients() == SELECTED_ADULTS + SELECTED_ADOLESCENTS


def test_the_rules_times_are_those_of_a_stop_in_the_whole_simulator(monkeypatch):
    monkeypatch.setattr(script, "FASTING_MGDL", (122, 122))
    stop = FaultPlan("infusion", at_hours=1, duration_min=1200)
    fasting = Cohort(
        "padova",
        10,
        1,
        therapy="open",
        meals="none",
        sensitivity_variation=0,
        corrections=False,
        faults=(stop,),
    )
    for trace in simulate(fasting):
        during = trace.truth["true_glucose_mgdl"][trace.faults[0].start : trace.faults[0].stop]
        hours = (np.argmax(during >= 300) + 1) / 12 if during.max() >= 300 else np.inf
        # The rule reads tissue glucose, which lags plasma by some minutes.
        assert selection.hours_to_300_mgdl(trace.person) == pytest.approx(hours, abs=0.35)


def test_idi_catches_the_selected_patients_stops_and_tests_each_on_a_forest_of_others(cli, monkeypatch):
    """With the shipped encoder, since training one takes most of a minute and has its own test."""
    taught_encoder, folds = [], []
    train_forest, judge = idi.train_forest, idi.judge

    def shipped_encoder(settings, traces, seed):
        taught_encoder.extend(traces)
        return load_bundle().sections["lstm_forest"]

    def noting_training(settings, encoder, people, seed):
        folds.append(([person.trace for person in people], []))
        return train_forest(settings, encoder, people, seed)

    def noting_test(section, trace):
        folds[-1][1].append(trace)
        return judge(section, trace)

    monkeypatch.setattr(idi, "train_encoder", shipped_encoder)
    monkeypatch.setattr(idi, "train_forest", noting_training)
    monkeypatch.setattr(idi, "judge", noting_test)
    monkeypatch.setattr(idi, "FOLDS", 3)
    monkeypatch.setattr(idi, "SETTINGS", replace(idi.SETTINGS, trees=5))
    often = replace(idi.MIDNIGHT_STOP, every_days=3)
    monkeypatch.setattr(idi, "QUICK_STUDY", replace(idi.QUICK_STUDY, people=14, days=10, faults=(often,)))
    code, out, _ = cli("reproduce", "idi", "--quick", "--jobs", 1, "--json")
    ours = {(found["measure"], found["data"]): found["ours"] for found in json.loads(out)}

    def full_and_selected(measure):
        return ours[measure, "simulated, padova"], ours[f"selected patients: {measure}", "simulated, padova"]

    assert code == 0
    full, selected = full_and_selected("stops that stay under 180 mg/dL")
    assert full > 0.15 and selected < 0.1
    full, selected = full_and_selected("recall")
    assert selected > max(full, 0.6)
    assert full_and_selected("false alarms a day")[1] < 0.5
    assert 120 < full_and_selected("mean delay, min")[1] < 300

    assert not any(trace.faults for trace in taught_encoder)
    for training, test in folds:
        assert {trace.group for trace in training + taught_encoder}.isdisjoint(trace.group for trace in test)
        assert all(fault.start % 288 == 0 and fault.stop - fault.start == 72 for fault in test[0].faults)
    # Four full cohorts, and two selected ones under two splits: each tests all of its 14 people once.
    assert sum(len(test) for _, test in folds) == 8 * 14
    # Only the two random splits, which say so, lose track of the base patient.
    assert sum(not trace.person for _, test in folds for trace in test) == 2 * 14
    assert sum("copies on both sides" in data for measure, data in ours if measure.endswith("recall")) == 2


def test_trondheim_tests_no_selected_patient_who_helped_to_choose_the_charts(monkeypatch):
    tested, splits = set(), []

    def noting_personal(design, people):
        tested.update(person.normal.person for person in people)

    def noting_global(design, given, days):
        splits.extend([{person.normal.person for person in side} for side in split] for split in given)

    monkeypatch.setattr(trondheim, "personal_experiment", noting_personal)
    monkeypatch.setattr(trondheim, "global_experiment", noting_global)
    trondheim.repeat("selected", 1, 0)
    assert tested == {"adult#003", *SELECTED_ADOLESCENTS} == set().union(*(test for _, test in splits))
    assert all(others == {*SELECTED_ADULTS, *SELECTED_ADOLESCENTS} - test for others, test in splits)


def test_cescon_gives_the_selected_cohort_beside_the_full_one_under_names_of_its_own():
    both = reproduce("cescon", quick=True)
    full, selected = both[: len(both) // 2], both[len(both) // 2 :]
    assert [found.measure for found in selected] == [f"selected patients: {found.measure}" for found in full]
    assert [found.ours for found in selected] != [found.ours for found in full]
    for cohort in (full, selected):
        ours = {found.measure.removeprefix("selected patients: "): found.ours for found in cohort}
        assert 0 < ours["sensitivity"] <= 1 and 0 < ours["specificity"] <= 1


def test_a_paper_without_a_selected_cohort_is_refused_before_any_run(cli):
    code, out, error = cli("reproduce", "idi", "zheng", "--cohort", "selected")
    assert (code, out) == (2, "") and "zheng has no cohort 'selected'" in error
