import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pumpwatch.features.columns import OUT_COLUMN
from pumpwatch_codegen.tables.tflite import read_network
from pumpwatch_codegen.tables.tflite.reader import OPERATORS
from support.tflite_models import run_litert, run_micro
from support.tflite_stages import run_compiled, varied_rows, windows_of

ROOT = Path(__file__).parents[3]
GUIDE = (ROOT / "docs/tflite.md").read_text("utf-8")
EXAMPLE, SHOWN = re.findall(r"^```\w*\n(.*?)^```", GUIDE, re.M | re.S)


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    """The folder of files, and what was printed. One process does it all, since TensorFlow starts slowly."""
    folder, program = tmp_path_factory.mktemp("converted"), ROOT / "tests/support/convert_keras_models.py"
    command = [sys.executable, "-c", program.read_text("utf-8") + EXAMPLE]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


def test_the_guide_shows_what_its_example_prints_and_lists_each_operator(converted):
    assert converted[1].endswith(SHOWN)
    assert set(re.findall(r"`([A-Z]\w+)`", GUIDE)) == {*OPERATORS, "DEQUANTIZE"}


def test_what_the_real_converters_write_equals_tflite_micro(converted):
    paths = sorted(converted[0].glob("*keras_*.tflite"))
    assert len(paths) == 6
    for path in paths:
        network = read_network(content := path.read_bytes())
        rows = varied_rows(network, 400)
        found = run_compiled(network, rows)[network.window - 1 :, OUT_COLUMN:]
        # With an open batch size a dilation changes shapes as it runs, which TFLite Micro cannot follow.
        oracle, most_steps = (run_litert, 1) if path.stem == "keras_dilated" else (run_micro, 0)
        expected = oracle(content, windows_of(network, rows), network.input.quantize)
        expected = expected if expected.dtype == np.int8 else network.output.quantize(expected)
        assert np.abs(found - expected).max() <= most_steps, path.name
        assert len(np.unique(found)) > 30, path.name
