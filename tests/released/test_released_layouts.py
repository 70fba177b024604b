"""A snapshot is recognised by its model's checksum. These are the checksums that the releases' builds had."""

import json
from pathlib import Path

import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.linking.older_layouts import snapshot_layouts
from pumpwatch_codegen.model import assemble

STORED = Path(__file__).parents[1] / "stored"
RELEASED = json.loads((Path(__file__).parent / "layouts/checksums.json").read_text())


@pytest.mark.parametrize("version", RELEASED)
def test_each_build_of_a_stored_bundle_knows_the_snapshots_that_the_release_wrote(version):
    bundle = load_bundle(STORED / version / "bundle.pwb")
    for detectors, released in RELEASED[version].items():
        names = detectors.removesuffix("--guard")
        # Format 2 had no such flag, and a build that gains it keeps its snapshots.
        for guard in (False, True) if version == "format-2" else (names != detectors,):
            layouts = snapshot_layouts(assemble(bundle, names.split(), guard))
            assert released in [[each.checksum.hex(), each.snapshot_bytes] for each in layouts], detectors
