"""Keeps each finished part of `fused`'s training, so that a run that was interrupted goes on from there."""

import hashlib
import io
import json
import logging
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from pumpwatch_codegen.files import write_atomically
from pumpwatch_codegen.section import Section
from pumpwatch_host.engine import to_samples
from pumpwatch_host.traces import Trace

log = logging.getLogger("pumpwatch")

SETTINGS = "settings.json"


def part_path(folder: Path | None, name: str, records: Sequence[Trace], *inputs: object) -> Path | None:
    """Named by all that the part depends on, so that a changed recipe or record never finds an old one."""
    if folder is None:
        return None
    digest = hashlib.sha256(repr([version("pumpwatch"), *inputs]).encode())
    for record in records:
        digest.update(to_samples(record).tobytes() + repr((record.group, record.faults)).encode())
    return folder / f"fused-{name}-{digest.hexdigest()[:16]}.npz"


def kept(path: Path | None, train: Callable[[], list[Section]]) -> list[Section]:
    """What `train` gives: read from `path` if it is there and whole, and otherwise written to it."""
    if path is None:
        return train()
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(path) as stored:
        sections = [
            Section(settings, {name: stored[f"{number}/{name}"] for name in names})
            for number, (settings, names) in enumerate(json.loads(stored[SETTINGS].item()))
        ]
        log.info("fused: %s is taken from the interrupted run", path.stem)
        return sections
    sections = train()
    arrays = {
        f"{at}/{name}": array for at, each in enumerate(sections) for name, array in each.arrays.items()
    }
    arrays[SETTINGS] = np.array(json.dumps([(each.settings, list(each.arrays)) for each in sections]))
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **arrays)
    write_atomically(path, file.getvalue())
    return sections
