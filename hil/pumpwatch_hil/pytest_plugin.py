"""Gives pytest the `board` fixture. Every run of pytest loads this file, so it imports nothing heavy."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

from pumpwatch_hil.bench import TARGET_HELP, bench_from_options, bench_options

if TYPE_CHECKING:
    from pumpwatch_hil.black_box.board import BlackBox
    from pumpwatch_hil.rig import Rig
    from pumpwatch_hil.verdicts import Resets

PREFIX = "pumpwatch_"
_RESETS_AT_START: "pytest.StashKey[tuple[Resets, int]]" = pytest.StashKey()


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("pumpwatch", "the `board` fixture of pumpwatch").addoption
    add("--pumpwatch-target", metavar="TARGET", help=TARGET_HELP)
    add("--pumpwatch-firmware", metavar="UF2", help="what pico-emulator boots")
    add("--pumpwatch-flash-image", metavar="FILE", help="the filesystem of pico-emulator")
    add("--pumpwatch-bundle", metavar="FILE", help="a trained bundle (default: the one in the package)")
    add("--pumpwatch-detector", action="append", metavar="NAME", help="a detector or 'all'; may be repeated")
    add("--pumpwatch-guard", action="store_true", help="put the detectors under the alarm system")
    add("--pumpwatch-installed", action="store_true", help="test the build that is flashed on the target")
    for flag, keywords in bench_options(PREFIX):
        add(flag, **keywords)


@pytest.fixture(scope="session")
def _pumpwatch_board(pytestconfig: pytest.Config) -> Iterator["Rig | BlackBox"]:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_codegen.errors import PumpwatchError
    from pumpwatch_codegen.model import assemble
    from pumpwatch_hil.connecting import Connection
    from pumpwatch_hil.targets import EMULATOR, LINE_PREFIX
    from pumpwatch_hil.targets.firmware import find_firmware

    option = pytestconfig.option
    with ExitStack() as resources:
        try:
            bundle = load_bundle(option.pumpwatch_bundle)
            model = assemble(bundle, option.pumpwatch_detector, option.pumpwatch_guard)
            name, firmware = option.pumpwatch_target, option.pumpwatch_firmware
            if name in (EMULATOR, LINE_PREFIX + EMULATOR):
                firmware = find_firmware(firmware, may_download=False)
            bench = bench_from_options(option, PREFIX)
            image, installed = option.pumpwatch_flash_image, option.pumpwatch_installed
            connection = Connection(name, bench, firmware, image, installed)
            opened = resources.enter_context(connection.board(model))
        except PumpwatchError as error:
            raise pytest.fail.Exception(f"pumpwatch: {error}", pytrace=False) from None
        yield opened
    # Pytest would hide the log's warning.
    if connection.restart_error:
        pytest.fail(f"pumpwatch: {connection.restart_error}", pytrace=False)


@pytest.fixture
def board(_pumpwatch_board: "Rig | BlackBox", request: pytest.FixtureRequest) -> Iterator["Rig | BlackBox"]:
    """The chosen target, with a new person: a `pumpwatch_hil.Rig`, or for firmware a `BlackBox`."""
    resets = _pumpwatch_board.resets
    request.node.stash[_RESETS_AT_START] = resets, (before := len(resets))
    request.node.user_properties.append(("pumpwatch_target", _pumpwatch_board.name))
    _pumpwatch_board.begin()
    yield _pumpwatch_board
    request.node.user_properties.append(("resets", len(resets) - before))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    """The rig brings a lost board back, so a test's own assertions would not notice."""
    report = (yield).get_result()
    if report.when != "setup" and _RESETS_AT_START in item.stash:
        resets, before = item.stash[_RESETS_AT_START]
        item.stash[_RESETS_AT_START] = resets, len(resets)
        if not report.failed and (failure := resets.failure_since(before)):
            report.outcome, report.longrepr = "failed", f"pumpwatch: {failure}"
            vars(report).pop("wasxfail", None)
