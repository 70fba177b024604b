"""The one validator behind cohorts, fault plans, recipes and scenarios."""

import pickle
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import FrozenInstanceError, dataclass, field, replace
from typing import Annotated

import numpy as np
import pytest

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.settings import Range, from_table, list_of, number, number_range, one_of, validate, whole
from pumpwatch_host.simulation import Cohort, FaultPlan
from pumpwatch_host.traces import write_trace
from support.samples import make_trace


@dataclass(frozen=True)
class Layer:
    width: Annotated[int, whole(1, 8)]
    rate: Annotated[float, number(0, 1)] = 0.5


@dataclass(frozen=True)
class Example:
    first: Layer = Layer(4, 0.25)
    others: tuple[Layer, ...] = ()
    spare: Layer | None = None
    hours: Annotated[Range | None, number_range(0, 24)] = None
    colours: Annotated[tuple[str, ...], list_of(one_of("red", "blue"), "names")] = ()
    shape: tuple[int, int] = (1, 2)
    notes: Mapping[str, str] = field(default_factory=dict)
    which: bool | Sequence[str] = False

    def __post_init__(self):
        validate(self, "example")


def test_a_nested_table_changes_only_the_keys_that_it_names():
    table = {"first": {"width": 2}, "others": [{"width": 3}], "spare": {"width": 1}, "hours": 5}
    assert from_table(Example, table, "top") == Example(Layer(2, 0.25), (Layer(3),), Layer(1), (5.0, 5.0))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"first": {"width": 9}}, "top.first.width is 9. Give a whole number from 1 to 8."),
        ({"first": {"width": 2.0}}, "top.first.width is 2.0. Give a whole number from 1 to 8."),
        ({"first": {"rate": True}}, "top.first.rate is True. Give a number from 0 to 1."),
        ({"first": {"rate": float("inf")}}, "top.first.rate is inf. Give a number from 0 to 1."),
        ({"first": {"rate": 10**400}}, "top.first.rate is 1000"),
        ({"first": {"rate": [1]}}, "top.first.rate is [1]. Give a number from 0 to 1."),
        ({"first": {"widht": 1}}, "top.first: unknown key 'widht'. Did you mean 'width'?"),
        ({"first": {"x": 1}}, "top.first: unknown key 'x'. The keys are width, rate."),
        ({"first": 3}, "top.first: 3 is not a table. Give a table of keys and values."),
        ({"others": [{}]}, "top.others: width is missing. Give a whole number from 1 to 8."),
        ({"others": {"width": 1}}, "top.others is {'width': 1}. Give a list, each a table."),
        (
            {"colours": ["red", "tan"]},
            "top.colours has 'tan'. Give a list of names, each one of 'red', 'blue'.",
        ),
        ({"hours": [1, 25]}, "top.hours has 25.0. Give a number or a pair of numbers from 0 to 24, with"),
        ({"hours": [9, 2]}, "top.hours is [9, 2]. Give a number or a pair"),
        ({"hours": [9]}, "top.hours is [9]. Give a number or a pair"),
        ({"shape": [1, 2, 3]}, "top.shape is [1, 2, 3]. Give a list of 2, each a whole number."),
        ({"which": [1]}, "top.which is [1]. Give true or false, or a list, each text in quotes."),
        ({"which": "a"}, "top.which is 'a'. Give true or false, or a list"),
        ({"notes": {"a": 1}}, "top.notes has 1. Give a table whose values are text in quotes."),
    ],
)
def test_an_error_names_the_key_the_value_and_the_fix(table, message):
    with pytest.raises(PumpwatchError) as refusal:
        from_table(Example, table, "top")
    assert str(refusal.value).startswith(message)


def test_numpy_numbers_and_lists_are_stored_as_plain_values():
    cohort = Cohort(
        "padova", np.int64(3), seed=np.uint64(2**64 - 1), patients=["child"], carb_error=np.int8(1)
    )
    stored = cohort.people, cohort.seed, cohort.patients, cohort.carb_error
    assert repr(stored) == repr((3, 2**64 - 1, ("child",), 1.0))


def test_public_settings_are_plain_frozen_dataclasses():
    cohort = Cohort("hovorka", 2, 30, faults=(FaultPlan("jump", "", 3),))
    assert {pickle.loads(pickle.dumps(cohort)), replace(cohort, days=30)} == {cohort}
    with pytest.raises(PumpwatchError, match="cohort: days is 0"):
        replace(cohort, days=0)
    with pytest.raises(PumpwatchError, match=r"faults has .*Give a list of fault plans"):
        replace(cohort, faults=[{"name": "jump"}])
    with pytest.raises(FrozenInstanceError):
        cohort.days = 1


def test_detect_does_not_pay_for_importing_pydantic(tmp_path):
    write_trace(make_trace([120] * 30), tmp_path / "record.csv")
    program = (
        "import sys; from pumpwatch_cli.main import main;"
        "assert main(['detect', 'record.csv', '--detector', 'lisa']) == 0;"
        "assert 'pydantic' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
