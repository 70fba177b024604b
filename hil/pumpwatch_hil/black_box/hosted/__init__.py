"""Boards that run the example, or a user's program in its place, on this machine."""

import sys
from pathlib import Path

from pumpwatch_codegen.c.compilers import host_compiler
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import Model
from pumpwatch_hil.black_box.hosted.board import PROGRAM_FILE, HostedBoard
from pumpwatch_hil.flash_image import FILESYSTEM_BYTES, empty_image, with_files
from pumpwatch_hil.targets import LINE_PREFIX
from pumpwatch_hil.targets.c import C_HOST
from pumpwatch_hil.targets.emulator import EMULATOR
from pumpwatch_hil.targets.firmware import find_firmware
from pumpwatch_hil.targets.unix import HEAP, UNIX, find_micropython

HOSTED = (UNIX, EMULATOR, C_HOST)
HERE = Path(__file__).parent
# A wheel holds the examples in the package, and a checkout beside it.
EXAMPLES = next(filter(Path.is_dir, [HERE / "examples"]), HERE.parents[3] / "examples")


def hosted_board(machine: str, model: Model, main: StrPath | None, firmware: StrPath | None) -> HostedBoard:
    name = LINE_PREFIX + machine
    if machine == C_HOST:
        return HostedBoard(name, [PROGRAM_FILE], b"\xff" * FILESYSTEM_BYTES, _c_program(model, main))
    if machine == UNIX:
        command, board = [find_micropython(), "-X", HEAP, str(HERE / "unix_hardware.py")], UNIX
    else:
        # -P keeps files in the user's folder from standing in for modules.
        command = [sys.executable, "-P", "-m", f"{__name__}.pico_hardware", str(find_firmware(firmware))]
        board = "rp2040"
    files = {f"lib/{path}": content for path, content in compile_model(model, board).files.items()}
    files["main.py"] = _source(main or EXAMPLES / "main.py").encode()
    return HostedBoard(name, command, with_files(empty_image(), files))


def _c_program(model: Model, main: StrPath | None) -> bytes:
    sources = {path.name: _source(path) for path in [*(EXAMPLES / "c").glob("*.[ch]"), HERE / "c_hardware.c"]}
    if main is not None:
        sources["main.c"] = _source(main)
    return host_compiler().link(library_sources(model) | sources)


def _source(path: StrPath) -> str:
    try:
        return Path(path).read_text("utf-8")
    except (OSError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise PumpwatchError(f"cannot read the program {path}: {reason}. Give its source file.") from error
