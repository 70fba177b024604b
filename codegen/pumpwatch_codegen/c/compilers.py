"""Finds a C compiler for this machine or for the Pico's processor, and runs it."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError

HOST_VARIABLE = "CC"
ARM_VARIABLE = "PUMPWATCH_ARM_CC"
ZIG = "zig"
"""As either variable's value, this chooses the Clang in PyPI's ziglang."""
ARM_GCC = "arm-none-eabi-gcc"
FREESTANDING = ("-ffreestanding", "-fno-unwind-tables", "-fomit-frame-pointer")
SHOWN_ERROR_LETTERS = 2000
ANOTHER = f"Check that it works, or name another compiler in {HOST_VARIABLE} or {ARM_VARIABLE}."


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    """The program, and the flags that choose the processor."""
    last_flags: tuple[str, ...] = ()
    """Libraries, and flags that override the usual ones."""

    @property
    def version(self) -> str:
        return self.run("--version").partition("\n")[0]

    def run(self, *arguments: str, folder: Path | None = None) -> str:
        try:
            done = subprocess.run(
                [*self.command, *arguments], cwd=folder, capture_output=True, text=True, errors="replace"
            )
        except OSError as error:
            raise PumpwatchError(f"cannot run {self.command[0]}: {error.strerror}. {ANOTHER}") from error
        if done.returncode:
            failure = f"`{shlex.join(self.command)}` failed with code {done.returncode}. {ANOTHER}"
            raise PumpwatchError(f"{failure}\n{done.stderr[:SHOWN_ERROR_LETTERS]}".strip())
        return done.stdout

    def link(self, files: Mapping[str, str], *flags: str) -> bytes:
        """Compile the `.c` files among `files` as C99 at -O2, and return the program."""
        return _link(self, tuple(files.items()), flags)


@lru_cache(maxsize=8)
def _link(compiler: Compiler, files: Sequence[tuple[str, str]], flags: Sequence[str]) -> bytes:
    with tempfile.TemporaryDirectory(prefix="pumpwatch-") as name:
        folder = Path(name)
        for path, source in files:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_text(source, encoding="utf-8")
        units = [path for path, _ in files if path.endswith(".c")]
        compiler.run(
            "-std=c99", "-O2", "-I.", *flags, *units, *compiler.last_flags, "-o", "program", folder=folder
        )
        if not (folder / "program").is_file():
            raise PumpwatchError(f"`{shlex.join(compiler.command)}` wrote no program. {ANOTHER}")
        return (folder / "program").read_bytes()


def host_compiler() -> Compiler:
    """The one that `CC` names, else the system's, else ziglang."""
    return Compiler(_find(HOST_VARIABLE, ("cc", "gcc", "clang"), "for this machine", "gcc"))


def arm_compiler(choice: str | None = None) -> Compiler:
    """For a bare Cortex-M0+: `choice` or the one that `PUMPWATCH_ARM_CC` names, else GCC, else ziglang."""
    command = _find(ARM_VARIABLE, (ARM_GCC,), "for Arm", "gcc-arm-none-eabi", choice)
    if command == zig_command():
        return Compiler((*command, "--target=thumb-freestanding-eabi", "-mcpu=cortex_m0plus", *FREESTANDING))
    return Compiler((*command, "-mthumb", "-mcpu=cortex-m0plus", *FREESTANDING), ("-nostdlib", "-lgcc"))


def zig_command() -> tuple[str, ...] | None:
    # -P keeps files in the user's folder from standing in for modules.
    return (sys.executable, "-P", "-m", "ziglang", "cc") if importlib.util.find_spec("ziglang") else None


def _find(
    variable: str, usual: Sequence[str], purpose: str, package: str, choice: str | None = None
) -> tuple[str, ...]:
    named = choice or os.environ.get(variable, "").strip()
    if named and named != ZIG:
        try:
            program, *flags = shlex.split(named)
        except ValueError as error:
            raise PumpwatchError(
                f"{variable} is not a command: {str(error).lower()}. Correct or unset it."
            ) from error
        if not (found := shutil.which(program)):
            raise PumpwatchError(f"{variable} names {program}, which is not installed. Correct or unset it.")
        return str(Path(found).absolute()), *flags
    for program in () if named else usual:
        if found := shutil.which(program):
            return (str(Path(found).absolute()),)
    if zig := zig_command():
        return zig
    raise PumpwatchError(
        f"there is no C compiler {purpose}. Run `pip install ziglang`, or install your system's {package}."
    )
