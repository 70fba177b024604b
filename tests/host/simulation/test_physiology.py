import importlib.util
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.simulation.cohort import base_patients
from pumpwatch_host.simulation.life import sensors
from pumpwatch_host.simulation.physiology import hovorka, padova, simglucose_tables
from pumpwatch_host.simulation.physiology.body import response_mgdl, resting_body
from pumpwatch_host.simulation.script import draw_person
from pumpwatch_host.traces.trace import ROWS_PER_DAY

PATIENTS = base_patients(Cohort("padova", patients=("adult", "adolescent", "child")))


@pytest.fixture
def simglucose(monkeypatch):
    """Import simglucose's modules without its `__init__`, which needs gym, and without `pkg_resources`."""
    folder = Path(importlib.util.find_spec("simglucose").origin).parent
    package = types.ModuleType("simglucose")
    package.__path__ = [str(folder)]
    resources = types.SimpleNamespace(resource_filename=lambda _, name: str(folder / name))

    def load(name):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "simglucose", package)
            patch.setitem(sys.modules, "pkg_resources", resources)
            return importlib.import_module(f"simglucose.{name}")

    return load


def day_with_meals(basal_u, carb_ratio_g_u, portion=1.0):
    """Three meals, a snack on a full stomach, and three hours without insulin."""
    carbs_g = np.zeros(ROWS_PER_DAY)
    carbs_g[[84, 144, 150, 228]] = np.round(np.array([45, 72, 18, 80]) * portion)
    basal = np.full(ROWS_PER_DAY, basal_u)
    basal[12:48] = 0
    return carbs_g, basal, carbs_g / carb_ratio_g_u


@pytest.mark.parametrize("name", PATIENTS)
def test_padova_is_within_1_mgdl_of_simglucose_over_a_day_with_meals(name, simglucose):
    theirs = simglucose("patient.t1dpatient")
    reference = theirs.T1DPatient.withName(name)
    # The same numbers as plain attributes: pandas look-ups are most of simglucose's time.
    row = reference._params = types.SimpleNamespace(**reference._params.to_dict())
    carb_ratio = simglucose_tables.table("Quest.csv", "This test")[name]["CR"]
    amounts = day_with_meals(row.u2ss * row.BW / 6000 * 5, carb_ratio * 1.3, min(1, row.BW / 70))

    expected = []
    for carbs_g, basal_u, bolus_u in zip(*amounts, strict=True):
        reference.step(theirs.Action(CHO=carbs_g, insulin=basal_u / 5 + bolus_u))
        for _ in range(4):
            reference.step(theirs.Action(CHO=0, insulin=basal_u / 5))
        expected.append(reference.observation.Gsub)

    ours = response_mgdl(resting_body(padova.patient(name), row.Gb), *amounts)
    error_mgdl = np.abs(ours - expected).max()
    print(f"{name}: {error_mgdl:.4f} mg/dL from simglucose")
    assert np.ptp(expected) > 30
    assert error_mgdl < 1


@pytest.mark.parametrize("seed", range(2))
def test_hovorka_follows_the_published_equations_in_their_own_units(seed):
    p = hovorka.draw(np.random.default_rng(seed), 110)
    body = resting_body(p, 110)
    amounts = day_with_meals(body.basal_u_min * 5, 12)
    mg_per_mmol, litres = 180.16, p.glucose_volume_dl_kg / 10 * p.weight_kg
    egp0, f01 = (rate * p.weight_kg / mg_per_mmol for rate in (p.egp0_mg_kg, p.f01_mg_kg))
    gains = np.array([p.transport_sensitivity, p.disposal_sensitivity, p.suppression_sensitivity])

    def model(_, y, meal_mmol, insulin_mu):
        q1, q2, s1, s2, insulin, x1, x2, x3, d1, d2, sensed = y
        g = q1 / litres
        loss = f01 / 0.85 * g / (g + 1) + 0.003 * max(g - 9, 0) * litres
        return [
            p.meal_absorption * d2 + egp0 * max(1 - x3, 0) - loss - x1 * q1 + p.k12 * q2,
            x1 * q1 - (p.k12 + x2) * q2,
            insulin_mu - p.insulin_absorption * s1,
            p.insulin_absorption * (s1 - s2),
            p.insulin_absorption * s2 / (p.insulin_volume_l_kg * p.weight_kg)
            - p.insulin_elimination * insulin,
            *(np.array([p.ka1, p.ka2, p.ka3]) * (gains * insulin - [x1, x2, x3])),
            0.8 * meal_mmol - p.meal_absorption * d1,
            p.meal_absorption * (d1 - d2),
            p.tissue_fluid_exchange * (g - sensed),
        ]

    # From an arbitrary state, so that this checks the resting state too.
    y = solve_ivp(
        model, (0, 30000), [70] + [0] * 10, "LSODA", args=(0, body.basal_u_min * 1000), rtol=1e-8
    ).y[:, -1]
    expected, plate_g = [], 0
    for carbs_g, basal_u, bolus_u in zip(*amounts, strict=True):
        plate_g += carbs_g
        for minute in range(5):
            bite_g = min(plate_g, 5)
            plate_g -= bite_g
            inputs = (bite_g * 1000 / mg_per_mmol, 1000 * (basal_u / 5 + bolus_u * (minute == 0)))
            y = solve_ivp(model, (0, 1), y, args=inputs, first_step=1).y[:, -1]
        expected.append(y[-1] * mg_per_mmol / 10)
    assert np.abs(response_mgdl(body, *amounts) - expected).max() < 1


@pytest.mark.parametrize("cohort", [Cohort(days=1), Cohort("padova", days=1, patients=PATIENTS)])
def test_every_drawn_person_rests_on_their_basal_and_rises_without_it(cohort):
    nothing = np.zeros(96)
    for index in range(90):
        person = draw_person(cohort, index)
        basal_u = np.full(96, person.body.basal_u_min * 5)
        assert response_mgdl(person.body, nothing, basal_u, nothing) == pytest.approx(
            person.therapy.target_mgdl, abs=0.1
        )
        assert response_mgdl(person.body, nothing, nothing, nothing)[-1] > person.therapy.target_mgdl + 10
        if cohort.physiology == "hovorka":
            assert 0.1 <= person.body.basal_u_min * 60 <= 2.2


def test_padova_people_are_the_patients_first_and_perturbed_copies_after():
    cohort = Cohort("padova", days=1, patients=("child#003", "adult"))
    people = [draw_person(cohort, index) for index in (0, 1, 11, 22)]
    assert [person.identity for person in people] == ["child#003", "adult#001", "child#003", "child#003"]
    assert people[0].body.parameters == padova.patient("child#003")
    assert len({person.body.parameters.Vmx for person in people}) == 4


@pytest.mark.parametrize("settings", [{"physiology": "padova"}, {"sensor": "simglucose"}])
def test_without_simglucose_the_error_names_the_extra(settings, monkeypatch):
    simglucose_tables.table.cache_clear()
    monkeypatch.setitem(sys.modules, "simglucose", None)
    with pytest.raises(PumpwatchError, match="'padova' extra"):
        simulate_person(Cohort(days=1, **settings), 0)
    assert len(simulate_person(Cohort(days=1), 0)) == ROWS_PER_DAY


def test_the_simglucose_sensor_has_the_spread_skew_and_memory_of_the_original(simglucose):
    dexcom = simglucose_tables.table("sensor_params.csv", "This test")["Dexcom"] | {"sample_time": 5}
    noise = simglucose("sensor.noise_gen").CGMNoise(dexcom, seed=1)
    theirs = np.array([next(noise) for _ in range(60_000)])
    _, ours = sensors.draw_error("simglucose", len(theirs), np.random.default_rng(1))

    def memory(series, rows):
        return np.corrcoef(series[rows:], series[:-rows])[0, 1]

    assert np.percentile(ours, [5, 50, 95]) == pytest.approx(np.percentile(theirs, [5, 50, 95]), abs=1.2)
    for rows in (1, 3, 12):
        assert memory(ours, rows) == pytest.approx(memory(theirs, rows), abs=0.03)
