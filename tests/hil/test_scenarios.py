import json
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil import BoardError, Rig, load_scenarios, run_scenario
from pumpwatch_hil.scenarios.judging import Verdict
from pumpwatch_host.detection import Alarm, detect
from pumpwatch_host.engine import Engine
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.traces import FAULT_NAMES, write_trace

EXPECTATION = '[[expect]]\nalarm = "infusion"\nwithin_min = 265\n'


@pytest.fixture
def edited(stop_scenario):
    """Writes the stop scenario with each old text replaced by the new one that follows it."""

    def write(*texts, name="edited"):
        text = stop_scenario.read_text()
        for old, new in zip(texts[::2], texts[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        stop_scenario.with_stem(name).write_text(text)
        return stop_scenario.with_stem(name)

    return write


def run(rig, path, **options):
    return run_scenario(rig, *load_scenarios(path), **options)


def test_a_stop_is_caught_in_time_after_a_warm_up_that_is_not_replayed(rig, stop_scenario):
    (scenario,) = load_scenarios(stop_scenario)
    outcome = run_scenario(rig, scenario)
    on_host = [alarm for alarm in detect(scenario.trace, None, "lisa").alarms if alarm.row >= 57 * 12]
    assert outcome.passed and outcome.samples == 4.5 * 12
    assert list(outcome.alarms) == on_host
    assert outcome.notes == (f"infusion after {5 * (on_host[0].row - 57 * 12)} min",)


@pytest.mark.parametrize(
    ("edits", "failure"),
    [
        (("within_min = 265", "within_min = 10"), "min, due within 10"),
        (("hours = 4.5", "hours = 0.5"), "no infusion alarm"),
        ((EXPECTATION, ""), "unexpected infusion alarm from lisa at 2025-01-08T"),
        ((EXPECTATION, "", "= 57", "= 2", "= 57", "= 2"), "could judge only 0% of the samples"),
        (("[person]", "[closed_loop]\nleast_saved_min = 600\n[person]"), "short of 600"),
    ],
)
def test_what_a_scenario_fails_on(rig, edited, edits, failure):
    (found,) = run(rig, edited(*edits)).failures
    assert failure in found


def test_a_board_that_differs_from_the_host_fails(rig, stop_scenario, monkeypatch):
    feed = Engine.feed
    monkeypatch.setattr(Engine, "feed", lambda self, samples: feed(self, samples) + 1)
    assert "differs from the host at row 684" in run(rig, stop_scenario).failures[0]


@pytest.mark.parametrize(
    ("raised", "failures"),
    [
        ({0: "infusion"}, 0),
        ({53: "infusion"}, 0),
        ({54: "infusion"}, 1),
        ({-1: "infusion"}, 2),
        ({5: "infusion", 60: "infusion", 7: "meal"}, 0),
        ({5: "infusion", 100: "infusion"}, 1),
        ({5: "infusion", 7: "spike"}, 1),
    ],
)
def test_the_limits_of_an_expectation(edited, raised, failures):
    (scenario,) = load_scenarios(
        edited("hours = 4.5", 'hours = 12\nallow = ["meal"]', "warm_up_hours = 57", "warm_up_hours = 56")
    )
    verdict = Verdict()
    alarms = [Alarm("", 57 * 12 + delay, "", "lisa", fault, "high", None) for delay, fault in raised.items()]
    verdict.check_alarms(scenario, alarms)
    assert len(verdict.failures) == failures


def test_a_fault_is_injected_into_a_recorded_trace(rig, edited, tmp_path):
    write_trace(simulate_person(Cohort(days=3, seed=3), 0), tmp_path / "record.csv")
    path = edited(
        "[person]\nseed = 3", '[recorded]\npath = "record.csv"', "hours = 4.5", "hours = 8", "265", "475"
    )
    assert run(rig, path).passed
    path.write_text(path.read_text().replace("hours = 8", "hours = 16"))
    with pytest.raises(PumpwatchError, match="only 72 hours"):
        load_scenarios(path)


def test_in_closed_loop_an_alarm_leads_to_a_set_change_that_saves_time_above_range(rig, edited):
    def outcome(respond_min):
        loop = f"[closed_loop]\nrespond_min = {respond_min}\n[person]"
        return run(
            rig, edited("[person]", loop, "hours = 4.5", 'hours = 14\nallow = ["infusion"]', "480", "840")
        )

    prompt, slow, never = outcome(0), outcome(180), outcome(10000)
    assert prompt.passed and prompt.alarms[0] == never.alarms[0]
    assert prompt.saved_min > slow.saved_min > never.saved_min == 0
    assert prompt.above_range_min + prompt.saved_min == never.above_range_min


def test_the_command_writes_junit_and_exits_with_1_on_a_failure(cli, edited, stop_scenario, tmp_path):
    edited("within_min = 265", "within_min = 10", name='late <&"\x01>')
    code, out, _ = cli("scenarios", tmp_path, "--detector", "lisa", "--junit", tmp_path / "out.xml")
    assert code == 1 and "1 of 2 scenarios passed" in out
    suite = ElementTree.parse(tmp_path / "out.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["2", "1", "0"]
    late, stop = suite
    assert late.get("name") == 'late <&"\\x01>' and "due within 10" in late.find("failure").get("message")
    assert stop.find("failure") is None and "lisa: infusion" in stop.find("system-out").text

    code, out, _ = cli("scenarios", stop_scenario, "--detector", "lisa", "--closed-loop", "--json")
    assert code == 0 and json.loads(out)["passed"] and json.loads(out)["saved_min"] is not None


def test_a_lost_board_makes_errors_of_the_scenarios_that_are_left(cli, monkeypatch, stop_scenario, tmp_path):
    feed, calls = Rig.feed, []

    def feed_once(rig, samples):
        calls.append(rig)
        if len(calls) > 1:
            raise BoardError("unplugged")
        return feed(rig, samples)

    monkeypatch.setattr(Rig, "feed", feed_once)
    code, _, _ = cli("scenarios", *[stop_scenario] * 3, "--detector", "lisa", "--junit", tmp_path / "out.xml")
    errors = ElementTree.parse(tmp_path / "out.xml").iter("error")
    assert (code, [error.text for error in errors]) == (1, ["unplugged", "not run"])


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (("format = 1", ""), "format = 1"),
        (("format = 1", "format = 2\nnovelty = 1"), "Upgrade pumpwatch"),
        (("format = 1", "format = "), "not TOML"),
        (("warm_up_hours", "warmup_hours"), "Did you mean 'warm_up_hours'"),
        (("hours = 4.5", ""), "hours is missing"),
        (("hours = 4.5", "hours = nan"), "hours is nan"),
        (("hours = 4.5", 'hours = 4.5\nallow = "meal"'), "a list of alarm names"),
        (("hours = 4.5", 'hours = 4.5\nallow = ["lunch"]'), "allow has 'lunch'"),
        (("[person]\nseed = 3", ""), "either [person] or [recorded]"),
        (("seed = 3", "days = 3"), "itself decides days"),
        (("[person]", "[recorded]"), "names no record"),
        (("[person]", '[recorded]\npath = "x.csv"\ntimezone = 2'), "text in quotes"),
        (("[person]", '[closed_loop]\n[recorded]\npath = "x.csv"'), "cannot react"),
        (("at_hours = 57", "at_hours = 62"), "needs a time"),
        (("[[expect]]", "[expect]"), "[[expect]]"),
        (("within_min = 265", ""), "within_min is missing"),
        (('alarm = "infusion"', 'alarm = "meal"'), "no 'meal' fault"),
        (("265", "265\nafter_hours = 1"), "in the judged stretch"),
        (("265", '265\nstatus = "judging"'), "status does not go with alarm"),
        (("265", '265\nreason = "whim"'), "one of 'score'"),
        (("265", '265\n[[expect]]\nstatus = "judging"'), "at_hours is missing"),
        (("265", "265\n[[expect]]\nat_hours = 58"), "alarm is missing"),
        (("265", '265\n[[expect]]\nstatus = "judging"\nat_hours = 60.5\nduration_min = 65'), "past the"),
        (("265", '265\n[[events]]\nname = "flood"\nat_hours = 58'), "one of 'power_cut'"),
        (("265", '265\n[[events]]\nname = "reset"\nat_hours = 5'), "in the judged stretch"),
        (("265", '265\n[[events]]\nname = "reset"\nat_hours = 58\nduration_min = 5'), "takes no time"),
        (("265", '265\n[[events]]\nname = "clock_jump"\nat_hours = 58'), "needs shift_min"),
        (("265", '265\n[[events]]\nname = "suspend"\nat_hours = 58\nbasal_mu = 5'), "no other event"),
    ],
)
def test_a_bad_scenario_is_named_with_its_mend(cli, edited, edits, message):
    code, out, err = cli("scenarios", edited(*edits))
    assert (code, out) == (2, "")
    assert "edited.toml" in err and message in err


def test_an_empty_folder_does_not_pass(cli, tmp_path):
    assert cli("scenarios", tmp_path)[0] == 2


def test_the_shipped_suite_has_every_fault_and_quiet_days():
    suite = load_scenarios()
    assert {due.alarm for scenario in suite for due in scenario.expectations} == set(FAULT_NAMES)
    assert sum(not scenario.trace.faults and not scenario.allowed for scenario in suite) >= 2
    assert {scenario.cohort.physiology for scenario in suite} == {"hovorka"}


def test_the_pytest_plugin_gives_each_test_a_cold_board(users_pytest, stop_scenario):
    source = (
        "from pumpwatch_hil import load_scenarios, run_scenario\n"
        "def test_stop(board):\n"
        "    assert run_scenario(board, *load_scenarios('stop.toml')).passed\n"
        "def test_cold(board):\n"
        "    assert board.model.detectors == ('lisa',) and not board.state().any()\n"
        "    assert board.step(0, None) == 0 and board.state().any()\n"
    )
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert list(project["entry-points"]["pytest11"].values()) == ["pumpwatch_hil.pytest_plugin"]
    _, out, _ = users_pytest(source, "--pumpwatch-detector=lisa")
    assert "2 passed" in out, out
    code, out, _ = users_pytest(source, "--pumpwatch-detector=lisa", "--pumpwatch-installed")
    assert code == 1 and "Run `pumpwatch flash` first" in out


def test_the_pytest_plugin_imports_nothing_heavy():
    program = (
        "import sys, pumpwatch_hil.pytest_plugin; print({'numpy', 'numba', 'serial'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
