"""Every detector on other processors. Each runs the test vectors, and then the rig reaches it as a board."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from pumpwatch_codegen.c.build import build_files
from pumpwatch_codegen.c.compilers import ARM_GCC, FREESTANDING, Compiler
from pumpwatch_hil import Rig, open_target
from pumpwatch_hil.self_test import known_samples
from pumpwatch_hil.targets.c import BARE_PICO
from pumpwatch_host.engine import Engine
from support.c_tools import STRICT, model_of, need

BOARDS = Path(__file__).with_name("boards")
MACHINES = {
    "cortex-m4": (f"{ARM_GCC} -mthumb -mcpu=cortex-m4", "qemu-system-arm -M mps2-an386", "cortex_m.c"),
    "cortex-m0": (
        f"{ARM_GCC} -mthumb -mcpu=cortex-m0",
        "qemu-system-arm -M microbit -global nrf51-soc.sram-size=262144",
        "cortex_m.c",
    ),
    "rv32": (
        "riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 -mcmodel=medany",
        "qemu-system-riscv32 -M virt -bios none",
        "rv32.c",
    ),
}


@pytest.fixture(scope="module")
def sources():
    files = build_files(model_of("all"))
    return {path: text for path, text in files.items() if not path.endswith("main.c")}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_vectors_pass_and_the_rig_finds_no_mismatch(machine, request, tmp_path):
    compiler, qemu, board = (part.split() for part in MACHINES[machine])
    need(compiler[0]), need(qemu[0])
    flash, ram = ("0x80000000", "0x80200000") if machine == "rv32" else ("0", "0x20000000")
    script = (BARE_PICO / "link.ld").read_text().replace("0x10000000", flash).replace("0x20000000", ram)
    files = {name: (BOARDS / name).read_text() for name in ("main.c", *board)}
    files |= {"link.ld": script, "board.h": (BARE_PICO / "board.h").read_text()}
    linker = Compiler((*compiler, *FREESTANDING, *STRICT), ("-nostdlib", "-lgcc"))
    (tmp_path / "firmware").write_bytes(linker.link(request.getfixturevalue("sources") | files, "-Tlink.ld"))

    engine, samples = Engine(model_of("all")), known_samples()
    engine.feed(samples)

    command = [*qemu, "-nodefaults", "-display", "none", "-serial", "pty", "-kernel", tmp_path / "firmware"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            port = next(found[0] for line in process.stdout if (found := re.search(r"/dev/\S+", line)))
            with open_target(f"c:{port}") as target:
                target.timeout_s = 60
                rig = Rig(target, model_of("all"))
                rig.begin(samples[:-8])
                steps, state = rig.feed(samples[-8:]), rig.state()
        finally:
            process.kill()
    assert steps.first_mismatch is None and np.array_equal(state, engine.arena)
    assert not steps.step_us.any()
