"""Writes a MicroPython build into a folder: the package, its source, and what installs it."""

import json
import logging
import re
from collections.abc import Iterable
from pathlib import Path

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.linking.layout import layout_text
from pumpwatch_codegen.micropython.boards import Board
from pumpwatch_codegen.micropython.build import AGENT_MODULE, Build, compile_model
from pumpwatch_codegen.micropython.frozen import frozen_files
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.output_folder import write_folder
from pumpwatch_codegen.version import VERSION

BUILD_PATH = re.compile(
    r"(frozen/)?pumpwatch/\w+\.mpy|source/pumpwatch/\w+\.py"
    r"|layout\.txt|package\.json|(manifest|stop_watchdog)\.py"
)

STOP_WATCHDOG = """\
# A watchdog that main.py started outlives a soft reset, and would cut an install short.
import sys
if sys.platform == 'rp2':
    import machine
    # These addresses clear bits of WATCHDOG_CTRL, whose bit 30 enables it.
    machine.mem32[0x400DB000 if 'RP2350' in sys.implementation._machine else 0x4005B000] = 1 << 30
"""


def write_build(
    folder: StrPath,
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    board: Board | str = "rp2040",
    guard: bool = False,
) -> Build:
    """Build `detectors` (None: the default) of `bundle` (None: the shipped one) into `folder`."""
    build = compile_model(assemble(bundle, detectors, guard), board, [AGENT_MODULE])
    _refuse_shadowed_modules(Path(folder), build)
    write_folder(Path(folder), _contents(build), BUILD_PATH)
    if warning := build.model.guard_warning:
        logging.getLogger("pumpwatch").warning(warning)
    return build


def _contents(build: Build) -> dict[str, bytes]:
    # The package's __init__ goes last: until it arrives, a build that `flash` installed stays in use.
    paths = sorted(build.files, key=lambda path: path == "pumpwatch/__init__.mpy")
    package = {
        "version": f"{VERSION}+{build.model.checksum.hex()}",
        "urls": [[path, path] for path in paths],
    }
    texts = {f"source/{path}": source for path, source in build.sources.items()} | {
        "layout.txt": layout_text(build.model),
        "package.json": json.dumps(package, indent=1) + "\n",
        "stop_watchdog.py": STOP_WATCHDOG,
    }
    return dict(build.files) | frozen_files(build) | {path: text.encode() for path, text in texts.items()}


def _refuse_shadowed_modules(folder: Path, build: Build) -> None:
    for path in build.files:
        if (source := (folder / path).with_suffix(".py")).exists():
            raise PumpwatchError(f"{source} would be imported in place of the build. Choose another folder.")
