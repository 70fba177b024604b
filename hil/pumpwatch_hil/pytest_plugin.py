"""Gives pytest the `board` fixture. Every run of pytest loads this file, so it imports nothing heavy."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from pumpwatch_hil.rig import Rig


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("pumpwatch", "the `board` fixture of pumpwatch").addoption
    targets = "unix (default), pico-emulator or a serial port; for C: c, c-pico-emulator or c:PORT"
    add("--pumpwatch-target", metavar="TARGET", help=targets)
    add("--pumpwatch-firmware", metavar="UF2", help="what pico-emulator boots")
    add("--pumpwatch-flash-image", metavar="FILE", help="the filesystem of pico-emulator")
    add("--pumpwatch-bundle", metavar="FILE", help="a trained bundle (default: the one in the package)")
    add("--pumpwatch-detector", action="append", metavar="NAME", help="a detector or 'all'; may be repeated")
    add("--pumpwatch-installed", action="store_true", help="test the build that is flashed on the target")


@pytest.fixture(scope="session")
def _pumpwatch_rig(pytestconfig: pytest.Config) -> Iterator["Rig"]:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_codegen.errors import PumpwatchError
    from pumpwatch_codegen.model import assemble
    from pumpwatch_hil.rig import Rig
    from pumpwatch_hil.targets import EMULATOR, choose_target, open_target
    from pumpwatch_hil.targets.firmware import find_firmware

    option = pytestconfig.option
    with ExitStack() as resources:
        try:
            model = assemble(load_bundle(option.pumpwatch_bundle), option.pumpwatch_detector)
            name, firmware = choose_target(option.pumpwatch_target), option.pumpwatch_firmware
            if name == EMULATOR:
                firmware = find_firmware(firmware, may_download=False)
            target = open_target(name, firmware=firmware, flash_image=option.pumpwatch_flash_image)
            rig = Rig(resources.enter_context(target), model, installed=option.pumpwatch_installed)
        except PumpwatchError as error:
            raise pytest.fail.Exception(f"pumpwatch: {error}", pytrace=False) from None
        yield rig
    # Pytest would hide the log's warning.
    if target.restart_error:
        pytest.fail(f"pumpwatch: {target.restart_error}", pytrace=False)


@pytest.fixture
def board(_pumpwatch_rig: "Rig") -> "Rig":
    """The model on the chosen target, at a cold start: a `pumpwatch_hil.Rig`."""
    _pumpwatch_rig.begin()
    return _pumpwatch_rig
