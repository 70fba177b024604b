"""The papers' protocols on each cohort, and what `reproduce` prints."""

import json
import re
from dataclasses import replace
from pathlib import Path

from host.detectors.headline_checks import assert_has_every_headline
from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_host.evaluation import protocols
from pumpwatch_host.evaluation.protocols import Finding, cohorts, headlines, idi, reproduce, trondheim
from pumpwatch_host.simulation import Cohort

GUIDE = Path(__file__).parents[3] / "docs/published.md"
SELECTED_ADULTS = ("adult#003", "adult#004", "adult#006")
SELECTED_ADOLESCENTS = ("adolescent#003", "adolescent#004", "adolescent#005", "adolescent#010")


def test_the_rule_selects_the_patients_that_the_docs_name():
    assert cohorts.selected_patients() == SELECTED_ADULTS + SELECTED_ADOLESCENTS


def test_the_responsive_cohort_has_none_of_the_people_whom_the_shipped_detectors_learned_from():
    seeds = {
        section.origin["recipe"]["cohort"]["seed"] + section.origin["seed"]
        for section in load_bundle().sections.values()
        if "cohort" in section.origin["recipe"]
    }
    assert seeds and cohorts.with_people_of("responsive", Cohort("padova")).seed > max(seeds)


def test_idi_catches_responsive_peoples_stops_and_tests_each_on_a_forest_of_others(cli, monkeypatch):
    """With the shipped encoder, since training one takes most of a minute and has its own test."""
    taught_encoder, folds, bundle = [], [], load_bundle()
    train_forest, judge = idi.train_forest, idi.judge

    def shipped_encoder(settings, traces, seed):
        taught_encoder.extend(traces)
        return bundle.sections["lstm_forest"]

    def noting_training(settings, encoder, people, seed):
        folds.append(([person.trace for person in people], []))
        return train_forest(settings, encoder, people, seed)

    def noting_test(section, trace):
        if section is not bundle.sections["lstm_forest"]:
            folds[-1][1].append(trace)
        return judge(section, trace)

    monkeypatch.setattr("pumpwatch_codegen.bundle.load_bundle", lambda path: bundle)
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
    assert ours["responsive people: recall", "simulated, hovorka"] > 0.7
    assert ours["responsive people: false alarms a day", "simulated, hovorka"] < 0.5
    assert ours["responsive people: recall, as shipped", "simulated, hovorka"] > 0

    assert_has_every_headline("idi", [Finding(**found) for found in json.loads(out)], "responsive")
    assert not any(trace.faults for trace in taught_encoder)
    for training, test in folds:
        assert {trace.group for trace in training + taught_encoder}.isdisjoint(trace.group for trace in test)
        assert all(fault.start % 288 == 0 and fault.stop - fault.start == 72 for fault in test[0].faults)
    # The responsive, the selected and two full cohorts: each tests all of its 14 people once.
    assert sum(len(test) for _, test in folds) == 4 * 14


def trondheim_people(monkeypatch, cohort):
    """Who is tested on personal charts, and who is on each side of each global model."""
    tested, splits = set(), []

    def noting_personal(design, people):
        tested.update(person.normal.person for person in people)

    def noting_global(design, given, days):
        splits.extend([{person.normal.person for person in side} for side in split] for split in given)

    monkeypatch.setattr(trondheim, "PLANS", {})
    monkeypatch.setattr(trondheim, "personal_experiment", noting_personal)
    monkeypatch.setattr(trondheim, "shipped_experiment", noting_personal)
    monkeypatch.setattr(trondheim, "global_experiment", noting_global)
    trondheim.repeat(None, cohort, 1, 0)
    return tested, splits


def test_trondheim_tests_responsive_people_on_a_global_model_of_seven_others(monkeypatch):
    tested, splits = trondheim_people(monkeypatch, "responsive")
    assert len(tested) == 6 and splits
    assert all(test == tested and len(others - tested) == 7 for others, test in splits)


def test_trondheim_tests_no_selected_patient_who_helped_to_choose_the_charts(monkeypatch):
    tested, splits = trondheim_people(monkeypatch, "selected")
    assert tested == {"adult#003", *SELECTED_ADOLESCENTS} == set().union(*(test for _, test in splits))
    assert all(others == {*SELECTED_ADULTS, *SELECTED_ADOLESCENTS} - test for others, test in splits)


def test_cescon_gives_each_cohort_under_names_of_its_own_and_prints_two_of_them(cli, monkeypatch):
    found = reproduce("cescon", quick=True)
    size = len(found) // 3
    by_cohort = dict(zip(protocols.COHORTS, (found[:size], found[size:-size], found[-size:]), strict=True))
    names = [each.measure for each in by_cohort["full"]]
    for cohort, prefix in (("responsive", "responsive people: "), ("selected", "selected patients: ")):
        assert [each.measure for each in by_cohort[cohort]] == [prefix + name for name in names]
        assert [each.ours for each in by_cohort[cohort]] != [each.ours for each in by_cohort["full"]]
    ours = {
        cohort: dict(zip(names, (each.ours for each in its), strict=True))
        for cohort, its in by_cohort.items()
    }
    assert all(0 < its["sensitivity"] <= 1 and 0 < its["specificity"] <= 1 for its in ours.values())

    monkeypatch.setattr(protocols, "reproduce", lambda _, __, ___, cohort, ____: by_cohort.get(cohort, found))
    cells = [
        " / ".join(
            f"{ours[cohort][f'{name}, as shipped']:.2f}"
            for name in ("sensitivity", "specificity", "lead, days")
        )
        for cohort in ("responsive", "full")
    ]
    out = cli("reproduce", "cescon", "--quick")[1]
    assert f"$ pumpwatch reproduce cescon --quick\n{out}```" in GUIDE.read_text("utf-8")
    assert re.split("  +", out.splitlines()[2].strip()) == [
        "set_trend as shipped",
        "0.50 / 0.66 / 2.52",
        *cells,
    ]
    assert cli("reproduce", "cescon", "--all")[1].count("set_trend") == len(found)


def test_all_the_headlines_fit_one_screen(cli, monkeypatch):
    def widest_figures(paper, seed, quick, cohort, bundle):
        summary = headlines.SUMMARIES[paper]
        return [
            Finding(paper, detector, cohorts.PREFIXES[cohort] + pattern.format(measure), value, value)
            for _, detector, pattern in summary.headlines
            for measure, decimals in summary.measures.items()
            for value in [1 / 3 if decimals else 333]
        ]

    monkeypatch.setattr(protocols, "reproduce", widest_figures)
    code, out, _ = cli("reproduce")
    assert code == 0 and len(out.splitlines()) <= 24 and max(map(len, out.splitlines())) <= 100
    shipped = {line.split()[0] for line in out.splitlines() if "as shipped" in line}
    assert shipped == set(load_bundle().detectors) - {"fused"}


def test_what_cannot_run_is_refused_before_any_run(cli, tmp_path):
    code, out, error = cli("reproduce", "idi", "zheng", "--cohort", "selected")
    assert (code, out) == (2, "") and "zheng has no cohort 'selected'" in error
    save_bundle(Bundle({"set_trend": load_bundle().sections["set_trend"]}, "set_trend"), tmp_path / "one.pwb")
    code, out, error = cli("reproduce", "cescon", "zheng", "--bundle", tmp_path / "one.pwb")
    assert (code, out) == (2, "") and "meal_eif" in error
