from dataclasses import replace

import numpy as np

from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors.fused.parts import kept, part_path
from pumpwatch_host.traces import Fault
from support.samples import make_trace

RECORD = make_trace([100, 110, 120])


def test_a_finished_part_is_taken_up_and_a_damaged_one_is_trained_again(tmp_path):
    path, runs = part_path(tmp_path / "parts", "pump", [RECORD], 0), []

    def train():
        runs.append(1)
        return [Section({"columns": ["a"]}, {"weights": np.int8([fold, -3])}) for fold in range(2)]

    kept(path, train)
    _, second = kept(path, train)
    assert len(runs) == 1 and second.settings == {"columns": ["a"]}
    assert second.arrays["weights"].tobytes() == np.int8([1, -3]).tobytes()
    path.write_bytes(path.read_bytes()[:-40])
    kept(path, train)
    assert len(runs) == 2


def test_another_seed_reading_or_label_is_another_part(tmp_path):
    records = [RECORD, make_trace([100, 110, 121]), replace(RECORD, faults=(Fault("meal", 0, 1),))]
    assert len({part_path(tmp_path, "pump", [record], seed) for record in records for seed in (0, 1)}) == 6
