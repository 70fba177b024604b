"""The rule that finds who responds to a stop, as a setting of a cohort."""

from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil import load_scenarios
from pumpwatch_host.simulation import Cohort, FaultPlan, script, simulate, simulate_person
from pumpwatch_host.simulation.physiology import padova
from pumpwatch_host.simulation.responsiveness import hours_to_300_mgdl
from pumpwatch_host.traces import read_trace
from pumpwatch_host.training import load_recipe

FASTING_STOP = Cohort(
    people=10,
    days=1,
    therapy="open",
    meals="none",
    sensitivity_variation=0,
    corrections=False,
    faults=(FaultPlan("infusion", at_hours=1, duration_min=1200),),
)
# The rule reads tissue glucose, which lags plasma by some minutes.
LAG_HOURS = 0.35


@pytest.fixture
def simulated_hours(monkeypatch):
    """For each person, their name and how long the whole simulator takes to bring them to 300 mg/dL."""
    monkeypatch.setattr(script, "FASTING_MGDL", (122, 122))

    def hours(**changes):
        for trace in simulate(replace(FASTING_STOP, **changes)):
            during = trace.truth["true_glucose_mgdl"][trace.faults[0].start : trace.faults[0].stop]
            yield trace.person, (np.argmax(during >= 300) + 1) / 12 if during.max() >= 300 else np.inf

    return hours


def test_the_rules_times_are_those_of_a_stop_in_the_whole_simulator(simulated_hours):
    for name, hours in simulated_hours(physiology="padova"):
        assert hours_to_300_mgdl(padova.patient(name)) == pytest.approx(hours, abs=LAG_HOURS)


@pytest.mark.parametrize(("physiology", "distinct"), [("hovorka", 24), ("padova", 3)])
def test_everyone_in_a_responsive_cohort_responds(simulated_hours, physiology, distinct):
    def responds(responsive):
        people = list(simulated_hours(physiology=physiology, people=24, responsive=responsive))
        return {name for name, _ in people}, [4.75 - LAG_HOURS <= hours <= 9.25 for _, hours in people]

    names, verdicts = responds(True)
    assert len(names) == distinct and all(verdicts)
    assert not all(responds(False)[1])


def test_patients_of_whom_none_responds_are_refused():
    with pytest.raises(PumpwatchError, match="none of these patients is responsive"):
        Cohort("padova", patients=("adult#001",), responsive=True)


def test_the_command_a_recipe_and_a_scenario_take_the_setting(cli, tmp_path):
    cohort = Cohort("padova", people=1, days=1, responsive=True)
    expected = simulate_person(cohort, 0)
    assert expected.person == "adult#003"

    flags = ("--physiology", "padova", "--people", 1, "--days", 1, "--responsive", "--jobs", 1)
    assert cli("simulate", "-o", tmp_path, *flags)[0] == 0
    written = read_trace(tmp_path / f"{expected.name}.csv")
    assert np.array_equal(written.glucose_mgdl, expected.glucose_mgdl, equal_nan=True)

    (tmp_path / "recipe.toml").write_text("[set_trend]\ncohort = { responsive = true }\n")
    assert load_recipe(tmp_path / "recipe.toml").settings["set_trend"].cohort.responsive

    (tmp_path / "day.toml").write_text(
        'format = 1\nhours = 12\n[person]\nphysiology = "padova"\nresponsive = true\n'
    )
    assert load_scenarios([tmp_path / "day.toml"])[0].trace.person == "adult#003"
