"""Writes generated files into a folder, beside whatever the user keeps there."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import write_atomically

RECORD = ".pumpwatch-build.json"
"""The SHA-256 of each file that a build wrote. Only a file that still has it is replaced or removed."""


def write_folder(
    folder: Path, contents: Mapping[str, bytes], allowed_paths: re.Pattern[str], record_name: str = RECORD
) -> None:
    """Replace the last build in `folder`. Its record is trusted only for `allowed_paths`."""
    if folder.exists() and not folder.is_dir():
        raise PumpwatchError(f"{folder} is a file. Give a folder for the build.")
    earlier = _read_record(folder / record_name, allowed_paths)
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
    # A build that is cut off leaves files of both, and the next must know them all.
    write_atomically(folder / record_name, json.dumps(either))
    for path, content in contents.items():
        write_atomically(folder / path, content)
    for path in earlier.keys() - record.keys():
        if is_ours(path):
            (folder / path).unlink()
    write_atomically(folder / record_name, json.dumps(record, indent=1) + "\n")


def _read_record(path: Path, allowed_paths: re.Pattern[str]) -> dict[str, list[str]]:
    try:
        record = json.loads(path.read_bytes())
        return {name: list(digests) for name, digests in record.items() if allowed_paths.fullmatch(name)}
    except (FileNotFoundError, ValueError, TypeError, AttributeError, RecursionError):
        return {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
