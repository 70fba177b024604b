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


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real records and vendor exports are not in ../shared/data")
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
        pytest.skip("there is no Pico UF2 in PUMPWATCH_PICO_UF2 or the firmware cache")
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
