from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from pumpwatch_cli.main import main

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


@pytest.fixture
def unix():
    from pumpwatch_hil import open_target

    with open_target("unix") as target:
        yield target


@pytest.fixture(params=["unix", pytest.param("pico", marks=pytest.mark.emulator)])
def target(request):
    """Runs the test on the unix port, and again on the emulated Pico."""
    return request.getfixturevalue(request.param)
