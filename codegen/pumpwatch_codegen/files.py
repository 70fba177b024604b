"""Atomic writes, and where pumpwatch keeps its caches."""

import os
import uuid
from pathlib import Path

import platformdirs

from pumpwatch_codegen.errors import PumpwatchError

StrPath = str | os.PathLike[str]


def cache_dir(purpose: str) -> Path:
    """Return a folder under `PUMPWATCH_CACHE` or the user's cache. It may not exist yet."""
    return Path(os.environ.get("PUMPWATCH_CACHE") or platformdirs.user_cache_dir("pumpwatch")) / purpose


def write_atomically(path: StrPath, content: bytes | str) -> None:
    """Write `content` (text as UTF-8) so that a reader sees the old file or the new, never a part."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise PumpwatchError(f"cannot write {path}: it is a folder or a device. Give the name of a file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise PumpwatchError(f"cannot write {path}: {error.strerror}. Choose another place.") from error
