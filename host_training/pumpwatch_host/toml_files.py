"""Reads the TOML files that users write: cohorts, recipes and scenarios."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath

MAX_FILE_BYTES = 2**20


def read_toml(path: StrPath) -> dict[str, Any]:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise PumpwatchError(f"cannot read {path}: {error.strerror}. Give a TOML file.") from error
    if len(content) > MAX_FILE_BYTES:
        raise PumpwatchError(f"{path} is over 1 MiB, too large for settings. Give a TOML file.")
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise PumpwatchError(f"{path} is not TOML in UTF-8 ({error}). Fix it in that file.") from error
