"""Follows docs/c.md as a newcomer would, and checks what it says of MISRA."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from pumpwatch_codegen.c.compilers import ZIG
from pumpwatch_codegen.c.library import library_sources
from support.c_tools import model_of, need, need_arm, write_files

GUIDE = (Path(__file__).parents[3] / "docs" / "c.md").read_text("utf-8")


def test_each_command_prints_what_the_guide_shows(tmp_path):
    need("cc"), need("cmake"), need_arm(ZIG)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["CFLAGS"] = "-Wall -Wextra -Werror -pedantic"
    for source, name in re.findall(r"^```c\n(/\* (\w+\.c) \*/\n.*?)^```", GUIDE, re.M | re.S):
        (tmp_path / name).write_text(source)
    sessions = "".join(re.findall(r"^```console\n(.*?)^```", GUIDE, re.M | re.S))
    steps = [step.splitlines() for step in re.split(r"^\$ ", sessions, flags=re.M)[1:]]
    assert len(steps) > 10
    for command, *shown in steps:
        done = subprocess.run(
            command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
        # The guide shows some of the lines, in their order, with dots for what depends on the bundle.
        printed = iter(done.stdout.splitlines())
        for line in shown:
            pattern = re.escape(line).replace(r"\.\.\.", r" *[\d:.]+")
            assert any(re.fullmatch(pattern, each) for each in printed), f"{line!r} is not in\n{done.stdout}"


def test_the_misra_deviations_are_those_that_the_guide_lists(tmp_path):
    version = subprocess.run([need("cppcheck"), "--version"], capture_output=True, text=True).stdout.split()[
        1
    ]
    if not re.search(rf"cppcheck {re.escape(version)}\b", GUIDE):
        pytest.skip(f"cppcheck {version} reports other rules. Install the version that docs/c.md names.")
    write_files(tmp_path, library_sources(model_of("all")))
    command = (
        "cppcheck --addon=misra --enable=warning,style --std=c99 --platform=unix32 --quiet --template={id}"
    )
    files = "-DPUMPWATCH_PORTABLE -DINT_MAX=2147483647 pumpwatch.c pumpwatch_kernels.c"
    printed = subprocess.run(
        f"{command}:{{line}} {files}".split(), cwd=tmp_path, capture_output=True, text=True
    )
    found = set(re.findall(r"misra-c2012-([\d.]+)", printed.stderr))
    assert found == set(", ".join(re.findall(r"^\| (\d+\.[\d., ]+?) \|", GUIDE, re.M)).split(", "))
