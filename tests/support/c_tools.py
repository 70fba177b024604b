"""What the tests of the C back end share."""

import shutil
from functools import cache
from pathlib import Path

import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.c.compilers import ARM_GCC, ZIG, arm_compiler, zig_command
from pumpwatch_codegen.model import assemble

FORMAT_1 = Path(__file__).parents[1] / "stored" / "format-1"
STRICT = ("-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion", "-Wcast-qual", "-Wundef")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
PACKAGES = {
    ARM_GCC: "gcc-arm-none-eabi",
    "riscv64-unknown-elf-gcc": "gcc-riscv64-unknown-elf",
    "qemu-system-riscv32": "qemu-system-misc",
    "cc": "gcc",
}


def need(program):
    """Return `program`, or skip the test."""
    if shutil.which(program) is None:
        pytest.skip(
            f"{program} is not installed. On Debian, run: apt-get install {PACKAGES.get(program, program)}"
        )
    return program


def need_arm(choice):
    if choice == ZIG and zig_command() is None:
        pytest.skip("ziglang is not installed. Run: .venv/bin/pip install ziglang")
    return arm_compiler(choice if choice == ZIG else need(choice))


@cache
def model_of(detectors, bundle=None):
    """One object for each model, so that its sources are generated once."""
    return assemble(load_bundle(bundle), detectors)


def write_files(folder, files):
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)
