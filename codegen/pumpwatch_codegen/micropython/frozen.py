"""The files that freeze a build into MicroPython firmware.

Native code for the Cortex-M0+ holds 32-bit constants, so it must start on a 4-byte boundary. MicroPython's
`tools/mpy-tool.py` aligns `armv6m` code to 2 bytes, and `armv6` code to 4, and otherwise freezes the two
alike. So an RP2040 build also has copies of its files whose headers say `armv6`.
"""

from pumpwatch_codegen.micropython.boards import ARCHITECTURES
from pumpwatch_codegen.micropython.build import Build

ALIGNED_FOLDER = "frozen"
FLAGS_AT = 2
SUB_VERSION_BITS = 2
PICO_PLATFORMS = {"rp2040": "rp2040", "rp2350": "rp2350-arm-s"}
"""The Pico SDK's name for each board's processor."""

MANIFEST = '''\
# Freezes pumpwatch into {board} firmware. In the board's manifest: include("path/to/this/manifest.py")
# The files are compiled already, since mpy-cross before 1.26 fails on large viper functions.
import re
import subprocess
import sys
from pathlib import Path

BOARD = "{board}"
PICO_PLATFORM = "{platform}"
ALIGNMENT_BYTES = {alignment_bytes}
# Folders with the same code. The first that this MicroPython aligns well enough is frozen.
FOLDERS = {folders!r}
FILES = (
{files})


def refuse(reason):
    raise RuntimeError("cannot freeze pumpwatch: " + reason)


def check_processor():
    """MicroPython freezes native code for any processor without complaint."""
    cache = Path(sys.argv[sys.argv.index("-b") + 1], "CMakeCache.txt") if "-b" in sys.argv else None
    if cache and cache.is_file():
        found = re.search(r"^PICO_PLATFORM:\\w+=(\\S+)", cache.read_text(errors="replace"), re.MULTILINE)
        if found and found[1] != PICO_PLATFORM:
            refuse(
                f"this build is for {{BOARD}}, and the firmware is for {{found[1]}}. Run `pumpwatch build` "
                "with --board rp2040 for a Pico, or --board rp2350 for a Pico 2 with the Arm firmware."
            )


def is_aligned(folder, tool):
    command = [sys.executable, str(tool), "--freeze", folder + "/pumpwatch/watch.mpy"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        refuse(f"{{tool}} refuses it ({{done.stdout.strip()[-200:]}}). Use MicroPython 1.23 or later.")
    alignments = [int(size) for size in re.findall(r"aligned ?\\((\\d+)\\)", done.stdout)]
    return min(alignments, default=1) >= ALIGNMENT_BYTES


def choose_folder():
    if "manifestfile" not in sys.modules:  # something other than MicroPython's build is reading this
        return FOLDERS[-1]
    tool = Path(sys.modules["manifestfile"].__file__).with_name("mpy-tool.py")
    for folder in FOLDERS:
        if is_aligned(folder, tool):
            return folder
    refuse(
        f"{{tool}} does not align native code to {{ALIGNMENT_BYTES}} bytes, so the firmware would crash. "
        "Use MicroPython 1.25, or install with `pumpwatch flash`."
    )


check_processor()
freeze_mpy(choose_folder(), FILES)
'''


def frozen_files(build: Build) -> dict[str, bytes]:
    """Return `manifest.py`, and what it needs beyond `build.files`, by path."""
    needs_word_alignment = build.board.architecture == "armv6m"
    manifest = MANIFEST.format(
        board=build.board.name,
        platform=PICO_PLATFORMS.get(build.board.name, "host"),
        alignment_bytes=4 if needs_word_alignment else 2 if build.board.dialect.thumb else 1,
        folders=[".", ALIGNED_FOLDER] if needs_word_alignment else ["."],
        files="".join(f'    "{path}",\n' for path in build.files),
    )
    files = {"manifest.py": manifest.encode()}
    if needs_word_alignment:
        files |= {f"{ALIGNED_FOLDER}/{path}": _labelled_armv6(mpy) for path, mpy in build.files.items()}
    return files


def _labelled_armv6(mpy: bytes) -> bytes:
    architecture, sub_version = divmod(mpy[FLAGS_AT], 1 << SUB_VERSION_BITS)
    if not architecture:  # bytecode only
        return mpy
    flags = ARCHITECTURES.index("armv6") << SUB_VERSION_BITS | sub_version
    return mpy[:FLAGS_AT] + bytes([flags]) + mpy[FLAGS_AT + 1 :]
