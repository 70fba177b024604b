import subprocess

import numpy as np
import pytest

from pumpwatch import BAD_TIME, CHECK_READING, INFUSION, JUDGING, NO_READING
from pumpwatch.detectors import report
from pumpwatch_codegen.c.build import build_files
from pumpwatch_codegen.c.compilers import Compiler
from pumpwatch_codegen.c.vectors import make_vectors
from pumpwatch_host.engine import Engine
from support.c_tools import model_of, need


def test_the_vectors_take_every_detector_past_its_warm_up_and_raise_alarms():
    model = model_of("all")
    outputs = Engine(model).feed(np.array([vector.inputs for vector in make_vectors(model_of("lisa"))]))
    for start in model.layout["REPORTS"]:
        assert {JUDGING, NO_READING, BAD_TIME} <= set(outputs[:, start + report.OUT_STATUS])
    alarms = outputs[:, model.regions["fused", "out"].start + report.OUT_ALARM]
    assert (alarms & INFUSION).any() and (alarms & CHECK_READING).any()


@pytest.mark.parametrize(
    ("path", "old", "new", "printed"),
    [
        ("pumpwatch_kernels.c", "BOLUS_MAX_MU 60000", "BOLUS_MAX_MU 60001", "FAILED: vector 4"),
        ("pumpwatch_tables.c", "12u, 288u", "13u, 288u", "FAILED: the model's tables"),
        ("pumpwatch.c", "crc == KNOWN_ANSWER", "crc != KNOWN_ANSWER", "FAILED: the self-test"),
    ],
)
def test_the_test_program_finds_a_changed_library(path, old, new, printed, tmp_path):
    files = {
        name: text
        for name, text in build_files(model_of("lisa")).items()
        if "/" not in name or "test/" in name
    }
    (tmp_path / "test").write_bytes(
        Compiler((need("cc"),)).link(files | {path: files[path].replace(old, new)}, "-O0")
    )
    (tmp_path / "test").chmod(0o700)
    done = subprocess.run(tmp_path / "test", capture_output=True, text=True)
    assert done.returncode == 1 and done.stdout.startswith(printed)
