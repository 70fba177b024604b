import re
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pumpwatch_cli.main import main
from pumpwatch_codegen.errors import PumpwatchError

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# The modules that some hosts cannot have.
HOSTS_THAT_HAVE = {
    "tflite_micro": "x86-64 Linux",
    **dict.fromkeys(["tensorflow", "tf_keras", "keras", "ai_edge_litert"], "any host but an Intel Mac"),
    **dict.fromkeys(["labgrid", "termios"], "Linux or macOS"),
}
EMULATOR_SILENCE_S = 1200
"""The emulator runs only as fast as a busy machine lets it."""


def lacking(module):
    return f"this host lacks {module}. Install the test extra on {HOSTS_THAT_HAVE[module]}."


def skipped_if_the_host_lacks_a_module(report, path):
    missing = re.findall(r"No module named '(\w+)", report.longreprtext) if report.failed else []
    missing += ["termios"] * (report.failed and "needs a pseudo-terminal" in report.longreprtext)
    for module in missing:
        if module in HOSTS_THAT_HAVE and find_spec(module) is None:
            report.outcome, report.longrepr = "skipped", (str(path), 0, lacking(module))
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return skipped_if_the_host_lacks_a_module((yield), collector.path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return skipped_if_the_host_lacks_a_module((yield), item.path)


@pytest.fixture(scope="session", autouse=True)
def _suit_this_host():
    """Where pumpwatch would refuse for what the host lacks, skip."""
    from pumpwatch_hil.targets.unix import find_micropython

    with pytest.MonkeyPatch.context() as patch:

        def skip(reason, *names):
            for name in names:
                patch.setattr(name, lambda *_, **__: pytest.skip(reason))

        try:
            find_micropython()
        except PumpwatchError as error:
            users = "targets.unix", "black_box.hosted"
            reason = f"{str(error).partition('. ')[0]}. Install pumpwatch on x86-64 Linux."
            skip(reason, *(f"pumpwatch_hil.{user}.find_micropython" for user in users))
        if find_spec("tensorflow") is None:
            users = "training.train", "detectors.lstm_forest.autoencoder"
            skip(lacking("tensorflow"), *(f"pumpwatch_host.{user}.missing_extra" for user in users))
        patch.setattr("pumpwatch_hil.targets.emulator.EmulatedPico.timeout_s", EMULATOR_SILENCE_S)
        yield


def pytest_terminal_summary(terminalreporter):
    """End with what was skipped and how to run it. So each reason for a skip should say what to install."""
    files_by_reason = {}
    for report in terminalreporter.stats.get("skipped", []):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        files_by_reason.setdefault(reason, Counter())[report.nodeid.partition("::")[0]] += 1
    if not files_by_reason:
        terminalreporter.write_line("No test was skipped.")
        return
    terminalreporter.section("tests that did not run", yellow=True)
    for reason, files in sorted(files_by_reason.items()):
        terminalreporter.write_line(f"{files.total()} skipped: {reason}")
        terminalreporter.write_line(f"    Then run: .venv/bin/pytest {' '.join(sorted(files))}")


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real records and vendor exports are not in ../shared/data. Put them there.")
    return SHARED_DATA


@pytest.fixture
def cli(capfd):
    """Run `pumpwatch ARGUMENTS` in this process and return (exit code, stdout, stderr)."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return run


@pytest.fixture(scope="session")
def pico_firmware():
    from pumpwatch_hil.targets.firmware import local_firmware

    firmware = local_firmware()
    if firmware is None:
        pytest.skip(
            "there is no MicroPython image for the emulated Pico. Get the UF2 from "
            "https://micropython.org/download/RPI_PICO/ and name it in PUMPWATCH_PICO_UF2."
        )
    return firmware


@pytest.fixture
def pico(pico_firmware):
    """An emulated Pico with an empty filesystem. Mark the test `emulator`."""
    from pumpwatch_hil import open_target

    with open_target("pico-emulator", firmware=pico_firmware) as target:
        yield target


@pytest.fixture(scope="session")
def micropython():
    """The unix port's program. Ask for it in a test that needs `unix` to be the default target."""
    from pumpwatch_hil.targets import unix

    return unix.find_micropython()


@pytest.fixture
def unix():
    from pumpwatch_hil import open_target

    with open_target("unix") as target:
        yield target


@pytest.fixture(params=["unix", pytest.param("pico", marks=pytest.mark.emulator)])
def target(request):
    """Runs the test on the unix port, and again on the emulated Pico."""
    return request.getfixturevalue(request.param)
