"""Copies files to a target over its serial line, and reads them back to verify them."""

import base64
import zlib
from collections.abc import Mapping

from pumpwatch_codegen.errors import CheckFailed, PumpwatchError
from pumpwatch_codegen.micropython.boards import KIB
from pumpwatch_hil.targets.base import END_OF_TEXT, Target

CHUNK_BYTES = 1536
# littlefs takes two blocks for a folder, and needs some free to change anything.
SPARE_BLOCKS = 10

REMOVE = """\
import os
def remove(path):
    try:
        is_folder = os.stat(path)[0] & 0x4000
    except OSError:
        return
    if is_folder:
        for name in os.listdir(path):
            remove(path + '/' + name)
        os.rmdir(path)
    else:
        os.remove(path)
"""

# Lines of base64, unlike raw bytes, leave Ctrl-C working if the host goes away halfway.
RECEIVE = """\
import binascii, os, sys
checksums = []
for path, lines in {files!r}:
    for at in range(1, len(path)):
        if path[at] == '/':
            try:
                os.mkdir(path[:at])
            except OSError:
                pass
    with open(path, 'wb') as file:
        for _ in range(lines):
            print(end='\\x06')
            file.write(binascii.a2b_base64(sys.stdin.buffer.readline()))
    checksum = 0
    with open(path, 'rb') as file:
        while part := file.read(2048):
            checksum = binascii.crc32(part, checksum)
    checksums.append(checksum)
print(checksums)
"""
READY = b"\x06"


def remove(target: Target, *paths: str) -> None:
    target._evaluate(f"{REMOVE}for path in {paths!r}:\n    remove(path)\nprint(0)")


def check_space(target: Target, files: Mapping[str, bytes]) -> None:
    block_bytes, free_blocks = target._evaluate("import os\ns = os.statvfs('.')\nprint((s[1], s[4]))")
    # Each block of a littlefs file also holds a few pointers.
    blocks = sum(-(-len(content) // (block_bytes - 16)) for content in files.values()) + SPARE_BLOCKS
    if blocks > free_blocks:
        raise PumpwatchError(
            f"{target.name} has {free_blocks * block_bytes // KIB} KiB of flash free, and this needs "
            f"{blocks * block_bytes // KIB}. Remove files from the board, or choose fewer detectors."
        )


def upload(target: Target, files: Mapping[str, bytes]) -> None:
    """Write `files`, by their paths from the target's root."""
    chunks = {
        path: [content[at : at + CHUNK_BYTES] for at in range(0, len(content), CHUNK_BYTES)]
        for path, content in files.items()
    }
    counts = [(path, len(parts)) for path, parts in chunks.items()]
    target._start(RECEIVE.format(files=counts), in_scratch=False)
    for parts in chunks.values():
        for part in parts:
            _await_ready(target)
            target._send(base64.b64encode(part) + b"\n")
    checksums = target._literal(target._finish())
    for (path, content), checksum in zip(files.items(), checksums, strict=True):
        if checksum != zlib.crc32(content):
            raise CheckFailed(
                f"{path} on {target.name} differs from what was sent. Check the cable, and try again."
            )


def _await_ready(target: Target) -> None:
    ending = target._receive_until(READY + END_OF_TEXT)[-1:]
    if ending != READY:
        target._unread = ending + target._unread
        target._finish()
        raise target._lost("stopped taking files")
