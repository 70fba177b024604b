"""Installs a build so that a cut at any instant leaves the previous one working.

A build lives in one of two slots under `lib/pumpwatch`, and `lib/pumpwatch/__init__.mpy` points its
`__path__` at one. The new build is written to the other and tested there. Then one rename, which
littlefs makes atomic, replaces that file.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import CheckFailed, PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.micropython.build import AGENT_MODULE, Build, compile_model, compile_mpy
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_hil.bench import Bench
from pumpwatch_hil.errors import BoardError
from pumpwatch_hil.rig import Rig
from pumpwatch_hil.self_test import self_test
from pumpwatch_hil.targets import Target, opened, transfer
from pumpwatch_hil.targets.port import find_port

PACKAGE = "lib/pumpwatch"
SLOTS = (f"{PACKAGE}/slot-a", f"{PACKAGE}/slot-b")
ENTRY = "pumpwatch/__init__"
# In the same folder, since a rename between folders takes littlefs two commits.
NEXT_ENTRY = f"lib/{ENTRY}.next"
# MicroPython would import any of these before the install.
SHADOWS = ("pumpwatch", "pumpwatch.py", "pumpwatch.mpy", f"{PACKAGE}/__init__.py")

SURVEY = f"""\
import os, sys
def exists(path):
    try:
        return bool(os.stat(path))
    except OSError:
        return False
entry = open('lib/{ENTRY}.mpy', 'rb').read() if exists('lib/{ENTRY}.mpy') else b''
shadows = [path for path in {SHADOWS!r} if exists(path)]
sys.path[:] = ['.frozen']
try:
    import pumpwatch
    is_frozen = True
except ImportError:
    is_frozen = False
print(([slot for slot in {SLOTS!r} if slot.encode() in entry], shadows, is_frozen))
"""

log = logging.getLogger("pumpwatch")


@dataclass(frozen=True)
class Flashed:
    target: str
    board: str
    detectors: tuple[str, ...]
    checksum: str
    flash_bytes: int
    ram_bytes: int
    """Measured on the target."""
    self_test_samples: int


class _StagedRig(Rig):
    def __init__(self, target: Target, model: Model, slot: str) -> None:
        self._prelude = f"import sys\nsys.path.insert(0, {slot!r})\n"
        super().__init__(target, model, installed=True)


def flash(
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    *,
    port: Target | str | None = None,
    firmware: StrPath | None = None,
    flash_image: StrPath | None = None,
    baud: int | None = None,
    guard: bool = False,
) -> Flashed:
    """Build, install and test `detectors` of `bundle` on `port`; None finds the one attached Pico."""
    model = assemble(bundle, detectors, guard)
    with opened(port or find_port(), firmware, flash_image, Bench(baud=baud)) as target:
        build = compile_model(model, target.board, [AGENT_MODULE])
        if model.guard_warning:
            log.warning(model.guard_warning)
        slot = _free_slot(target)
        files = _slot_files(build, target.root, slot)
        flash_bytes = sum(map(len, files.values()))
        transfer.remove(target, slot)  # left by an install that was cut off
        transfer.check_space(target, files)
        try:
            log.info("Writing %d bytes for %s to %s", flash_bytes, build.board.name, target.name)
            transfer.upload(target, files)
            log.info("Running the self-test")
            rig = _StagedRig(target, model, slot)
            tested = self_test(rig)
        except CheckFailed as error:
            raise type(error)(f"{error}\nWhatever was installed before is unchanged.") from error
        target._evaluate(f"import os\nos.rename('{NEXT_ENTRY}', 'lib/{ENTRY}.mpy')\nprint(0)")
        # mip installs its files without a slot.
        from_mip = [f"lib/{path}" for path in build.files if path != f"{ENTRY}.mpy"]
        transfer.remove(target, *(other for other in SLOTS if other != slot), *from_mip)
    if target.restart_error:
        raise BoardError(f"the build is installed on {target.name}, but the board's program did not restart.")
    checksum = model.checksum.hex()
    return Flashed(
        target.name, build.board.name, model.detectors, checksum, flash_bytes, rig.ram_bytes, tested
    )


def _free_slot(target: Target) -> str:
    in_use, shadows, is_frozen = target._evaluate(SURVEY)
    if shadows:
        raise PumpwatchError(
            f"/{shadows[0]} on {target.name} would be imported in place of the install. Rename or remove it."
        )
    if is_frozen:
        raise PumpwatchError(
            f"the firmware of {target.name} has pumpwatch frozen in, which would be imported in place of the "
            "install. Freeze the new build instead, or use stock firmware."
        )
    return next(slot for slot in SLOTS if slot not in in_use)


def _slot_files(build: Build, root: str, slot: str) -> dict[str, bytes]:
    source = f"__path__ = {f'{root}/{slot}/pumpwatch'!r}\n{build.sources[f'{ENTRY}.py']}"
    entry = compile_mpy(source, f"{ENTRY}.py", build.board.architecture)
    files = {f"{slot}/{path}": content for path, content in build.files.items()}
    return files | {f"{slot}/{ENTRY}.mpy": entry, NEXT_ENTRY: entry}
