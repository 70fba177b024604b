"""The machines that run a build for the rig, each at the far end of a pyserial port."""

import logging
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_hil.targets.base import Target
from pumpwatch_hil.targets.c import C_EMULATOR, C_HOST, C_PORT_PREFIX, CBoard, CEmulatedPico, CHost
from pumpwatch_hil.targets.emulator import EMULATOR, EmulatedPico
from pumpwatch_hil.targets.port import SerialBoard
from pumpwatch_hil.targets.unix import UNIX, UnixPort

__all__ = ["Target", "open_target"]

log = logging.getLogger("pumpwatch")


def choose_target(name: str | None) -> str:
    if name is None and platform.machine().lower() not in ("x86_64", "amd64"):
        log.warning("The unix port runs native code only on x86-64, so this uses the emulated Pico.")
        return EMULATOR
    return UNIX if name is None else name


def runs_c(name: str | None) -> bool:
    return name in (C_HOST, C_EMULATOR) or (name or "").startswith(C_PORT_PREFIX)


def open_target(
    name: str | None = None, *, firmware: StrPath | None = None, flash_image: StrPath | None = None
) -> Target:
    """Open a target. Close the result, or use it in a `with`.

    MicroPython runs on `unix`, `pico-emulator` or a serial port, and C on `c`, `c-pico-emulator` or `c:PORT`.
    None is `unix` where that can run native code, and else the emulator. The emulator boots the UF2
    `firmware`, and keeps its filesystem between runs in the file `flash_image`.
    """
    name = choose_target(name)
    if name != EMULATOR and (firmware is not None or flash_image is not None):
        raise PumpwatchError(
            f"a firmware or flash image is for {EMULATOR}, not for {name}. Choose it, or leave the image out."
        )
    if name in (UNIX, EMULATOR, C_HOST, C_EMULATOR) and os.name != "posix":
        raise PumpwatchError(f"{name} needs a pseudo-terminal. Use WSL, or give a board's port such as COM3.")
    if name == EMULATOR:
        return EmulatedPico(firmware, flash_image)
    if name in (C_HOST, C_EMULATOR):
        return CHost() if name == C_HOST else CEmulatedPico()
    if name.startswith(C_PORT_PREFIX):
        return CBoard(name)
    return UnixPort() if name == UNIX else SerialBoard(name)


@contextmanager
def opened(
    target: Target | str | None, firmware: StrPath | None, flash_image: StrPath | None = None
) -> Iterator[Target]:
    """Open a target that is given by name; one that is open already stays so."""
    if not isinstance(target, Target):
        with open_target(target, firmware=firmware, flash_image=flash_image) as machine:
            yield machine
    elif firmware is None and flash_image is None:
        yield target
    else:
        raise PumpwatchError("the target is open already. Give its firmware or flash image to open_target.")
