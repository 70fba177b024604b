import subprocess
import sys
from pathlib import Path

import numpy as np

from pumpwatch.features.columns import OUT_COLUMN
from pumpwatch_codegen.tables.tflite import read_network
from support.tflite_models import run_litert, run_micro
from support.tflite_stages import run_compiled, varied_rows, windows_of

CONVERT = Path(__file__).parents[2] / "support" / "convert_keras_models.py"


def test_what_the_real_converters_write_equals_tflite_micro(tmp_path):
    done = subprocess.run([sys.executable, CONVERT, tmp_path], capture_output=True, text=True)
    assert len(list(tmp_path.iterdir())) == 6, done.stderr
    for path in tmp_path.iterdir():
        network = read_network(content := path.read_bytes())
        rows = varied_rows(network, 400)
        found = run_compiled(network, rows)[network.window - 1 :, OUT_COLUMN:]
        # With an open batch size a dilation changes shapes as it runs, which TFLite Micro cannot follow.
        oracle, most_steps = (run_litert, 1) if path.stem == "keras_dilated" else (run_micro, 0)
        expected = oracle(content, windows_of(network, rows), network.input.quantize)
        expected = expected if expected.dtype == np.int8 else network.output.quantize(expected)
        assert np.abs(found - expected).max() <= most_steps, path.name
        assert len(np.unique(found)) > 30, path.name
