"""Writes a build into a folder, beside whatever the user keeps there."""

import hashlib
import json
import re
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath, write_atomically
from pumpwatch_codegen.micropython.boards import Board
from pumpwatch_codegen.micropython.build import AGENT_MODULE, Build, compile_model
from pumpwatch_codegen.micropython.emit import layout_text
from pumpwatch_codegen.model import assemble

RECORD = ".pumpwatch-build.json"
"""The SHA-256 of each file that a build wrote. Only a file that still has it is replaced or removed."""
BUILD_PATH = re.compile(r"pumpwatch/\w+\.mpy|source/pumpwatch/\w+\.py|layout\.txt|package\.json|manifest\.py")

FROZEN_MANIFEST = """\
# Freezes pumpwatch into {board} firmware. In the board's manifest: include("path/to/this/manifest.py")
# The files are compiled already, since mpy-cross before 1.26 fails on large viper functions.
freeze_mpy(
    ".",
    (
{files}    ),
)
"""


def write_build(
    folder: StrPath,
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    board: Board | str = "rp2040",
) -> Build:
    """Build `detectors` (None: the default) of `bundle` (None: the shipped one) into `folder`."""
    build = compile_model(assemble(bundle, detectors), board, [AGENT_MODULE])
    _write(Path(folder), _contents(build))
    return build


def _contents(build: Build) -> dict[str, bytes]:
    package = {
        "version": f"{version('pumpwatch')}+{build.model.checksum.hex()}",
        "urls": [[path, path] for path in build.files],
    }
    listed = "".join(f'        "{path}",\n' for path in build.files)
    texts = {f"source/{path}": source for path, source in build.sources.items()} | {
        "layout.txt": layout_text(build.model),
        "package.json": json.dumps(package, indent=1) + "\n",
        "manifest.py": FROZEN_MANIFEST.format(board=build.board.name, files=listed),
    }
    return dict(build.files) | {path: text.encode() for path, text in texts.items()}


def _write(folder: Path, contents: dict[str, bytes]) -> None:
    if folder.exists() and not folder.is_dir():
        raise PumpwatchError(f"{folder} is a file. Give a folder for the build.")
    earlier = _read_record(folder / RECORD)
    record = {path: [_digest(content)] for path, content in contents.items()}
    either = {path: earlier.get(path, []) + record.get(path, []) for path in earlier | record}

    def is_ours(path: str) -> bool:
        return (folder / path).is_file() and _digest((folder / path).read_bytes()) in either[path]

    for path in contents:
        if (folder / path).exists() and not is_ours(path):
            raise PumpwatchError(
                f"{folder / path} is not as a build wrote it, and would be lost. Move it, or choose "
                "another folder."
            )
        if path.endswith(".mpy") and (source := (folder / path).with_suffix(".py")).exists():
            raise PumpwatchError(f"{source} would be imported in place of the build. Choose another folder.")
    # A build that is cut off leaves files of both, and the next must know them all.
    write_atomically(folder / RECORD, json.dumps(either))
    for path, content in contents.items():
        write_atomically(folder / path, content)
    for path in earlier.keys() - record.keys():
        if is_ours(path):
            (folder / path).unlink()
    write_atomically(folder / RECORD, json.dumps(record, indent=1) + "\n")


def _read_record(path: Path) -> dict[str, list[str]]:
    try:
        record = json.loads(path.read_bytes())
        return {name: list(digests) for name, digests in record.items() if BUILD_PATH.fullmatch(name)}
    except (FileNotFoundError, ValueError, TypeError, AttributeError, RecursionError):
        return {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
