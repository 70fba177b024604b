"""Compiles a model and the runtime into the `pumpwatch` package for a board."""

import subprocess
import tempfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mpy_cross

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.link import board_module, link_runtime_module
from pumpwatch_codegen.micropython.boards import KIB, Board, find_board
from pumpwatch_codegen.micropython.emit import model_source, stages_source
from pumpwatch_codegen.micropython.footprint import Share, detector_shares, predict_ram_bytes
from pumpwatch_codegen.micropython.mpy import with_viper_code
from pumpwatch_codegen.micropython.short_jumps import shorten_jumps
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.section import SMALL_INT_MAX

AGENT_MODULE = "pumpwatch.agent"


@dataclass(frozen=True, eq=False)
class Build:
    model: Model
    board: Board
    sources: Mapping[str, str]
    """Generated source by path, such as `pumpwatch/model.py`."""
    files: Mapping[str, bytes]
    """What goes on the board by path, such as `pumpwatch/model.mpy`."""
    ram_bytes: int
    """The heap that importing the package and constructing `Watch` is predicted to keep."""

    @property
    def flash_bytes(self) -> int:
        return sum(map(len, self.files.values()))

    @property
    def shares(self) -> dict[str, Share]:
        """Each detector's code, tables and state. What several use is split evenly."""
        stages = self.sources["pumpwatch/stages.py"], self.files["pumpwatch/stages.mpy"]
        return detector_shares(self.model, self.board, *stages)


@cache
def compile_mpy(source: str, path: str, architecture: str) -> bytes:
    """Compile `source` with mpy-cross; `path` is the name that tracebacks will show."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "module.py").write_text(source, encoding="utf-8")
        arguments = [f"-march={architecture}", "-X", "heapsize=33554432", "-s", path, "module.py"]
        process = mpy_cross.run(*arguments, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        output, _ = process.communicate()
        if process.returncode:
            raise PumpwatchError(f"mpy-cross could not compile {path}: {output.decode(errors='replace')}")
        mpy = (Path(folder) / "module.mpy").read_bytes()
    return with_viper_code(mpy, shorten_jumps) if architecture == "armv6m" else mpy


def runtime_sources(modules: Iterable[str], board: Board) -> dict[str, str]:
    """Link `modules` of the device package, and those that they import."""
    sources: dict[str, str] = {}
    pending = list(modules)
    while pending:
        module = pending.pop()
        path = (
            "pumpwatch/__init__.py"
            if module == "pumpwatch"
            else board_module(module).replace(".", "/") + ".py"
        )
        if path not in sources:
            sources[path], imports = link_runtime_module(module, board.dialect)
            pending += imports
    return sources


def compile_model(model: Model, board: Board | str = "rp2040", extra_modules: Iterable[str] = ()) -> Build:
    """Build `model` in memory. `extra_modules`, such as the rig's agent, do not count in `ram_bytes`."""
    board = find_board(board)
    sources = runtime_sources(["pumpwatch"], board)
    sources["pumpwatch/stages.py"] = stages_source(model, board.dialect)
    # An install that is cut off can leave files of two builds, which must not run together.
    code_id = zlib.crc32(repr(sorted(sources.items())).encode()) & SMALL_INT_MAX
    sources = {path: f"{source}CODE_ID = {code_id}\n" for path, source in sorted(sources.items())}
    names = [path.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for path in sources]
    sources["pumpwatch/model.py"] = model_source(model, names, code_id)
    modules = [(source, compile_mpy(source, path, board.architecture)) for path, source in sources.items()]
    ram_bytes = predict_ram_bytes(model, board, modules)
    if ram_bytes > board.ram_limit_bytes:
        (stage, name), table = max(model.tables.items(), key=lambda item: item[1].nbytes)
        raise PumpwatchError(
            f"the model needs {ram_bytes // KIB} KiB of RAM, and {board.name} can spare "
            f"{board.ram_limit_bytes // KIB}. Choose fewer detectors, or shrink {stage}: its table "
            f"{name} takes {table.nbytes // KIB} KiB."
        )
    sources = dict(sorted((runtime_sources(extra_modules, board) | sources).items()))
    files = {
        path.removesuffix(".py") + ".mpy": compile_mpy(source, path, board.architecture)
        for path, source in sources.items()
    }
    return Build(model, board, sources, files, ram_bytes)
