"""A reset, a lost agent or a failed restart that nobody asked for fails the run, in every output."""

import json
import subprocess
from contextlib import ExitStack
from functools import cache
from xml.etree import ElementTree

import pytest

from pumpwatch_codegen.c.compilers import Compiler
from pumpwatch_codegen.c.library import STDIO_AGENT, agent_sources, library_sources
from pumpwatch_hil import BoardError, open_target, replay
from pumpwatch_hil.targets.unix import UnixPort
from pumpwatch_host.traces import read_trace
from support.benches import over_tcp, pty
from support.c_tools import FORMAT_1, model_of, need

TRACE = FORMAT_1 / "trace.csv"
# It resets itself at each of the request lines that its arguments number, and at a negative one stops.
RESETTING_MAIN = r"""
#include <stdio.h>
#include <stdlib.h>
#include "agent/pumpwatch_agent.h"

static void put(uint8_t byte) { putchar(byte); if (byte == '\n') fflush(stdout); }
static uint32_t now(void) { return 0; }

int main(int count, char **arguments)
{
    static pumpwatch_agent agent;
    int byte, lines = 0, next = 1;
    pumpwatch_agent_init(&agent, put, now);
    while ((byte = getchar()) != EOF) {
        pumpwatch_agent_receive(&agent, (uint8_t)byte);
        if (byte == '\n' && agent.is_greeted && next < count && ++lines == abs(atoi(arguments[next]))) {
            if (atoi(arguments[next++]) < 0) return 0;
            pumpwatch_agent_init(&agent, put, now);
        }
    }
    return 0;
}
"""


@cache
def resetting_agent():
    sources = library_sources(model_of("lisa")) | agent_sources(model_of("lisa"))
    return Compiler((need("cc"),)).link(sources | {STDIO_AGENT: RESETTING_MAIN}, "-O0")


@pytest.fixture
def c_board(tmp_path):
    """Gives the port of a C board that resets itself after the numbered requests."""
    (tmp_path / "agent").write_bytes(resetting_agent())
    (tmp_path / "agent").chmod(0o700)
    with ExitStack() as running:

        def start(*requests):
            far_end, port = running.enter_context(pty())
            command = [tmp_path / "agent", *map(str, requests)]
            running.callback(
                running.enter_context(subprocess.Popen(command, stdin=far_end, stdout=far_end)).kill
            )
            return port

        yield start


def on(port, prefix="--"):
    return f"{prefix}target=c:{port}", f"{prefix}detector=lisa", f"{prefix}timeout-s=1"


@pytest.mark.parametrize(("allowed", "expected"), [(0, 1), (1, 1), (2, 0)])
def test_replay_fails_on_resets_beyond_those_allowed(cli, c_board, tmp_path, allowed, expected):
    options = "--json", "--samples", 100, "--allow-resets", allowed, "--report", tmp_path / "page.html"
    code, out, err = cli("replay", TRACE, *on(c_board(4, 12)), *options)
    figures, page = json.loads(out), (tmp_path / "page.html").read_text("utf-8")
    assert (code, figures["resets"], figures["mismatches"], figures["samples"]) == (expected, 2, 0, 100)
    assert figures["passed"] == (code == 0) == (figures["board_failures"] == [])
    assert ("reset or was lost 2 times" in err) == ("reset or was lost 2 times" in page) == bool(code)
    assert ("✗ Failed" if code else "had 2 resets, as this run allowed") in page


def test_a_board_that_is_lost_for_good_still_gets_its_json_and_report(cli, c_board, tmp_path):
    code, out, _ = cli("replay", TRACE, TRACE, *on(c_board(-6)), "--json", "--report", tmp_path / "page.html")
    figures = json.loads(out)
    assert code == 1 and 0 < figures["samples"] < 100 and "gave no reply" in figures["board_failures"][-1]
    assert "The board was lost: " in (tmp_path / "page.html").read_text("utf-8")
    with open_target(f"c:{c_board(-2)}") as target, pytest.raises(BoardError, match="gave no reply"):
        target.timeout_s = 0.5
        replay(read_trace(TRACE), None, "lisa", target=target)


@pytest.mark.parametrize(("allowed", "passed"), [(0, [False, True]), (1, [True, True])])
def test_the_scenario_in_which_it_reset_fails(cli, c_board, stop_scenario, tmp_path, allowed, passed):
    options = "--json", "--allow-resets", allowed, "--junit", tmp_path / "out.xml"
    code, out, _ = cli("scenarios", stop_scenario, stop_scenario, *on(c_board(6)), *options)
    outcomes = [json.loads(line) for line in out.splitlines()]
    assert [(each["passed"], each["resets"]) for each in outcomes] == list(zip(passed, [1, 0], strict=True))
    junit = ElementTree.parse(tmp_path / "out.xml")
    assert [each.get("value") for each in junit.iter("property")] == ["1", "0"]
    assert ["reset or was lost once" in each.text for each in junit.iter("failure")] == [True] * code
    assert code == (not all(passed))


@pytest.mark.parametrize(("allowed", "failures"), [(0, 1), (1, 0)])
def test_the_fixture_fails_the_test_in_which_it_reset(users_pytest, c_board, allowed, failures):
    test = "def test_%s(board):\n    for row in range(5):\n        assert board.step(5 * row, 120) == 0\n"
    options = *on(c_board(4), "--pumpwatch-"), f"--pumpwatch-allow-resets={allowed}"
    code, out, junit = users_pytest(test % "one" + test % "two", *options)
    assert (code, junit.get("failures"), junit.get("errors")) == (failures, str(failures), "0"), out
    assert [each.get("value") for each in junit.iterfind(".//property[@name='resets']")] == ["1", "0"]
    assert ("reset or was lost once" in out) == bool(failures)


@pytest.mark.usefixtures("micropython")
def test_a_failed_restart_fails_whatever_resets_are_allowed(cli, users_pytest, monkeypatch, stop_scenario):
    close = UnixPort.close

    def close_and_stay_stopped(target):
        close(target)
        target.restart_error = BoardError("unix MAY NOT BE WATCHING")

    monkeypatch.setattr(UnixPort, "close", close_and_stay_stopped)
    options = "--detector", "lisa", "--allow-resets", 9, "--json"
    for command, written in (
        (("replay", TRACE, "--samples", 3, "--report"), stop_scenario.with_suffix(".html")),
        (("scenarios", stop_scenario, "--junit"), stop_scenario.with_suffix(".xml")),
    ):
        code, out, _ = cli(*command, written, *options)
        assert (code, json.loads(out)["passed"]) == (1, False)
        assert json.loads(out)["restart_error"] in written.read_text("utf-8")
    code, _, junit = users_pytest("def test_nothing(board): pass", "--pumpwatch-detector=lisa")
    assert code == 1 and "MAY NOT BE WATCHING" in junit.find(".//error").get("message")


def test_an_agent_is_reached_through_a_pyserial_url(cli, c_board):
    with over_tcp(c_board()) as url:
        code, out, _ = cli("replay", TRACE, "--target", f"c:{url}", "--detector", "lisa", "--samples", 50)
    assert code == 0 and f"50 samples of lisa on c:{url}" in out and "heap" not in out
