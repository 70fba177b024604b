"""The machines that run a build for the rig, each at the far end of a pyserial port."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pumpwatch_codegen.c.compilers import host_compiler
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_hil.bench import Bench
from pumpwatch_hil.targets.address import wait_for_port
from pumpwatch_hil.targets.base import Target
from pumpwatch_hil.targets.c import C_EMULATOR, C_HOST, C_PORT_PREFIX, CBoard, CEmulatedPico, CHost
from pumpwatch_hil.targets.emulator import EMULATOR, EmulatedPico
from pumpwatch_hil.targets.firmware import local_firmware
from pumpwatch_hil.targets.port import SerialBoard
from pumpwatch_hil.targets.python import PYTHON, PlainPython
from pumpwatch_hil.targets.unix import UNIX, UnixPort, find_micropython

__all__ = ["Target", "open_target"]

LINE_PREFIX = "line:"
ON_THIS_HOST = (UNIX, EMULATOR, C_HOST, C_EMULATOR, PYTHON)

log = logging.getLogger("pumpwatch")


def choose_target(name: str | None) -> str:
    """For None, the first target that this host can run. It says so if that is not `unix`."""
    if name is not None:
        return name
    try:
        find_micropython()
        return UNIX
    except PumpwatchError as error:
        cause = str(error).partition(". ")[0]
    name, instead = PYTHON, f"{PYTHON}: {PlainPython.LIMITS}"
    if os.name == "posix" and _has_c_compiler():
        name, instead = C_HOST, f"{C_HOST}: the C library, compiled for this machine"
    elif os.name == "posix" and local_firmware():
        name, instead = EMULATOR, f"{EMULATOR}, which is slow. The target {PYTHON} is quicker, and tests less"
    log.warning("Here %s, so the target is %s.", cause, instead)
    return name


def _has_c_compiler() -> bool:
    """A Mac has a `cc` that only offers to install one."""
    try:
        return bool(host_compiler().link({"main.c": "#include <stdio.h>\nint main(void) { return 0; }\n"}))
    except PumpwatchError:
        return False


def runs_micropython(name: str) -> bool:
    """Only there is a heap, and a lock on it."""
    return name not in (C_HOST, C_EMULATOR, PYTHON) and not name.startswith(C_PORT_PREFIX)


def open_target(
    name: str | None = None,
    *,
    firmware: StrPath | None = None,
    flash_image: StrPath | None = None,
    baud: int | None = None,
) -> Target:
    """Open a target. Close the result, or use it in a `with`.

    MicroPython runs on `unix`, `pico-emulator`, or a serial port or pyserial URL; and C on `c`,
    `c-pico-emulator` or `c:PORT`. None is the first of `unix`, `c`, `pico-emulator` and `python` that this
    host has. The emulator boots the UF2 `firmware`, and keeps its filesystem in the file `flash_image`.
    """
    name = choose_target(name)
    if name != EMULATOR and (firmware is not None or flash_image is not None):
        raise PumpwatchError(
            f"a firmware or flash image is for {EMULATOR}, not for {name}. Choose it, or leave the image out."
        )
    if name.startswith(LINE_PREFIX):
        raise PumpwatchError(f"{name} is firmware, on which the rig runs nothing of its own. Give a port.")
    if name not in ON_THIS_HOST:
        return CBoard(name, baud) if name.startswith(C_PORT_PREFIX) else SerialBoard(name, baud)
    if baud is not None:
        raise PumpwatchError(f"{name} has no baud rate. Leave it out, or give a board's port.")
    if name == PYTHON:
        return PlainPython()
    if os.name != "posix":
        raise PumpwatchError(f"{name} needs a pseudo-terminal. Use WSL, or give a board's port such as COM3.")
    if name == EMULATOR:
        return EmulatedPico(firmware, flash_image)
    return UnixPort() if name == UNIX else CHost() if name == C_HOST else CEmulatedPico()


@contextmanager
def opened(
    target: Target | str | None,
    firmware: StrPath | None,
    flash_image: StrPath | None = None,
    bench: Bench | None = None,
) -> Iterator[Target]:
    """Open a target that is given by name; one that is open already stays so."""
    bench = bench or Bench()
    if isinstance(target, Target):
        if firmware is not None or flash_image is not None or bench.baud is not None:
            raise PumpwatchError("the target is open already. Give its images and baud rate to open_target.")
    elif "power_on" in bench.actions and target not in (None, *ON_THIS_HOST):
        bench.actions["power_on"]()
        wait_for_port(str(target).removeprefix(C_PORT_PREFIX), bench.timeout_s or SerialBoard.timeout_s)
    with ExitStack() as closing:
        if not isinstance(target, Target):
            target = open_target(target, firmware=firmware, flash_image=flash_image, baud=bench.baud)
            closing.enter_context(target)
        target.timeout_s = bench.timeout_s or target.timeout_s
        yield target
