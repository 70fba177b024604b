import json
import tomllib
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from pumpwatch_host.traces import FAULT_NAMES, read_trace

COHORT_TOML = """
physiology = "padova"
patients = ["adult#004"]
people = 2
days = 3

[[faults]]
name = "infusion"
kind = "partial"
start_hours = [22, 2]
size = 0.7
"""


def test_a_table_gives_the_same_cohort_as_python():
    plan = FaultPlan("infusion", "partial", start_hours=(22, 2), size=(0.7, 0.7))
    expected = Cohort("padova", 2, 3, patients=("adult#004",), faults=(plan,))
    assert {Cohort.from_table(tomllib.loads(COHORT_TOML))} == {expected}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"peple": 3}, "unknown key 'peple'. Did you mean 'people'"),
        ({"people": "3"}, "people is '3'. Give a whole number"),
        ({"people": True}, "people is True"),
        ({"days": 1.5}, "days is 1.5"),
        ({"carb_error": float("nan")}, "carb_error is nan"),
        ({"corrections": 1}, "true or false"),
        ({"therapy": "pen"}, "one of 'open'"),
        ({"patients": ["adult"]}, "only the 'padova'"),
        ({"physiology": "padova", "patients": "adult"}, "a list of names"),
        ({"physiology": "padova", "patients": ["adult#011"]}, "adult#011"),
        ({"set_failure_share": 0.5, "set_wear_days": 0}, "needs a wear time"),
        ({"replace_failed_sets": True, "corrections": False}, "Turn corrections on"),
        ({"set_failure_share": 0.5, "faults": [{"name": "infusion"}]}, "would overlap"),
        ({"meals": "none", "faults": [{"name": "meal"}]}, "no meal to miss"),
        ({"days": 1, "faults": [{"name": "spike"}]}, "lower first_day"),
        ({"days": 1, "faults": [{"name": "spike", "at_hours": 24}]}, "the record ends at 24"),
        ({"faults": {"name": "spike"}}, r"\[\[faults\]\]"),
        ({"faults": ["spike"]}, "not a table"),
        ({"faults": [{}]}, "name is missing"),
        ({"faults": [{"name": "leak"}]}, "name is 'leak'"),
        ({"faults": [{"name": "jump", "kind": "stop"}]}, "switching"),
        ({"faults": [{"name": "spike", "kind": "stop"}]}, "only infusion, compression, jump have kinds"),
        ({"faults": [{"name": "infusion", "rise_mgdl_per_hour": 90}]}, "'lasting' or 'fast'"),
        ({"faults": [{"name": "infusion", "at_hours": 9, "at_meal_share": 1}]}, "without at_hours"),
        ({"faults": [{"name": "jump", "every_days": 1, "at_hours": 3}]}, "every_days and at_hours"),
        ({"faults": [{"name": "jump", "start_hours": 1, "at_hours": 3}]}, "Leave start_hours out"),
        ({"faults": [{"name": "jump", "share": 1}]}, "share of meals"),
        ({"faults": [{"name": "jump", "size": [90, 18]}]}, "smaller number first"),
        ({"faults": [{"name": "infusion", "size": 0.5}]}, "use kind 'partial'"),
        ({"faults": [{"name": "infusion", "kind": "partial", "size": 50}]}, "from 0.01 to 1"),
        ({"faults": [{"name": "spike", "duration_min": 30}]}, "one reading"),
    ],
)
def test_a_bad_setting_is_refused_by_name(table, message):
    with pytest.raises(PumpwatchError, match=message):
        Cohort.from_table(table)


NUMBERS = st.integers(-1, 30) | st.floats(0, 1) | st.floats()
VALUES = NUMBERS | st.booleans() | st.text(max_size=3) | st.lists(NUMBERS, max_size=3) | st.just({})


@given(
    cohort=st.dictionaries(st.sampled_from([field.name for field in fields(Cohort)]), VALUES, max_size=1),
    plan=st.dictionaries(st.sampled_from([field.name for field in fields(FaultPlan)]), VALUES, max_size=1),
    name=st.sampled_from(FAULT_NAMES),
)
def test_any_table_is_either_refused_or_simulated(cohort, plan, name):
    try:
        accepted = Cohort.from_table({"days": 3, "faults": [{"name": name} | plan]} | cohort)
    except PumpwatchError as error:
        assert any(key in str(error) for key in (*cohort, *plan, name))
    else:
        assert np.isfinite(simulate_person(accepted, 0).truth["true_glucose_mgdl"]).all()


def test_a_missing_person_and_a_cohort_too_large_for_memory_are_refused():
    with pytest.raises(PumpwatchError, match="no person -1"):
        simulate_person(Cohort(), -1)
    with pytest.raises(PumpwatchError, match="held in memory"):
        simulate(Cohort(people=10_000, days=365))


def test_the_command_writes_the_cohort_file_with_flags_on_top(cli, tmp_path):
    (tmp_path / "cohort.toml").write_text(COHORT_TOML, encoding="utf-8-sig")
    code, out, _ = cli(
        "simulate", tmp_path / "cohort.toml", "--seed", 4, "-o", tmp_path / "out", "--jobs", 1, "--json"
    )
    summary = json.loads(out)
    assert code == 0 and summary["faults"] == {"infusion": 2}

    in_range = []
    expected = simulate(Cohort.from_table(tomllib.loads(COHORT_TOML) | {"seed": 4}))
    for path, simulated in zip(summary["files"], expected, strict=True):
        trace = read_trace(path)
        assert (trace.faults, trace.person) == (simulated.faults, "adult#004")
        assert np.array_equal(trace.glucose_mgdl, simulated.glucose_mgdl, equal_nan=True)
        readings = [value for value in trace.glucose_mgdl if value == value]
        in_range.append(100 * sum(70 <= value <= 180 for value in readings) / len(readings))
    assert summary["in_range_percent"]["mean"] == pytest.approx(np.mean(in_range), abs=0.051)


def test_the_command_takes_faults_as_flags(cli, tmp_path):
    flags = ("--people", 1, "--days", 9, "--fault", "infusion:partial", "--fault", "spike", "--every-days", 4)
    code, out, _ = cli("simulate", "-o", tmp_path, *flags)
    assert code == 0 and "2 infusion, 2 spike" in out
    assert {fault.kind for fault in read_trace(tmp_path / "hovorka-0-000.csv").faults} == {"partial", ""}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("absent.toml",), "cannot read absent.toml"),
        (("broken.toml",), "not TOML"),
        (("--fault", "leak"), "name is 'leak'"),
        (("--every-days", 2), "Add --fault"),
        (("-o", "broken.toml"), "is a file"),
    ],
)
def test_the_command_explains_bad_input(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.toml").write_bytes(b"days = \xff")
    code, out, err = cli("simulate", "-o", "out", *arguments)
    assert (code, out) == (2, "") and message in err
    assert not (tmp_path / "out").exists()
