"""The rig with a model that reads an extra signal, and with a published detector under the guard."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.tree import DecisionTreeClassifier

from pumpwatch_codegen.bundle import load_bundle, save_bundle
from pumpwatch_hil.scenarios.scenario import SUITES
from pumpwatch_host.models import add_model, features
from pumpwatch_host.traces import write_trace
from support.c_tools import need
from support.samples import make_trace

COLUMNS = ["pressure_mean_30min_milli"]
BLOCKED = """
format = 1
warm_up_hours = 1
recorded = { path = "record.csv" }
events = [{ name = "reset", at_hours = 3.5 }]
expect = [
    { alarm = "infusion", after_hours = 2, within_min = 60 },
    { unacknowledged = "infusion", at_hours = 3.5 },
]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A made-up pressure steps up after two hours of level glucose, so only the signal can raise an alarm."""
    folder, rows = tmp_path_factory.mktemp("pressure"), np.arange(48)
    kpa = np.where(rows == 8, np.nan, np.where(rows < 24, -1.5, 40))
    record = replace(make_trace(120 + rows % 3), signals={"pressure": kpa})
    table = features(record, COLUMNS)[COLUMNS].fillna(0)
    tree = DecisionTreeClassifier().fit(table, table[COLUMNS[0]] > 20_000)
    save_bundle(add_model(load_bundle(), "line", tree, fault="infusion", threshold=0.9), folder / "line.pwb")
    write_trace(record, folder / "record.csv")
    (folder / "blocked.toml").write_text(BLOCKED)
    return folder


@pytest.mark.parametrize("machine", ["unix", "c", "line:unix", "line:c"])
def test_a_records_signal_reaches_the_board(cli, folder, machine):
    need("cc")
    model = "--bundle", folder / "line.pwb", "--detector", "line"
    code, out, err = cli("scenarios", folder / "blocked.toml", *model, "--target", machine, "--compare")
    assert code == 0 and "infusion after" in out, out + err


def test_a_scenario_without_the_signal_says_so(cli, folder):
    model = "--bundle", folder / "line.pwb", "--detector", "line"
    code, out, _ = cli("scenarios", SUITES["firmware"] / "reset.toml", *model, "--target", "line:unix")
    assert code == 0 and "the record has no pressure" in out


@pytest.mark.parametrize(("options", "expected"), [([], 1), (["--guard"], 0)])
def test_firmware_with_a_published_detector_needs_the_guard_for_a_lasting_high(cli, options, expected):
    scenario = SUITES["firmware"] / "power_cut.toml"
    code, out, _ = cli(
        "scenarios", scenario, "--target", "line:unix", "--detector", "lisa", "--json", *options
    )
    assert (code, len(json.loads(out)["alarms"])) == (expected, 1 - expected)


def test_the_fixture_takes_signals_and_the_guard(users_pytest, folder, micropython):
    test = "def test_it(board): assert any([board.step(5 * row, %s) & 1 for row in range(24)])"
    model = f"--pumpwatch-bundle={folder / 'line.pwb'}", "--pumpwatch-detector=line"
    assert users_pytest(test % "120, 80, signals=[40_000]", *model)[0] == 0
    assert users_pytest(test % "120, 80, signals=[None]", *model)[0] == 1
    assert users_pytest(test % "400", "--pumpwatch-detector=lisa", "--pumpwatch-guard")[0] == 0
