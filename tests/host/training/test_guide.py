"""Follows docs/training.md. Its first example is run by `test_model_examples.py`."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from support.guides import not_printed, steps

ROOT = Path(__file__).parents[3]
GUIDE = (ROOT / "docs/training.md").read_text("utf-8")
STEPS = steps(GUIDE)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder, and what each step printed."""
    folder = tmp_path_factory.mktemp("guide")
    (folder / "examples").symlink_to(ROOT / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # Starting workers would cost more than they save.
    options = {"cwd": folder, "env": os.environ | {"PATH": path, "LOKY_MAX_CPU_COUNT": "1"}, "text": True}
    printed = []
    for commands, _ in STEPS[1:]:
        done = subprocess.run(["bash", "-ec", f"exec 2>&1\n{commands}"], stdout=subprocess.PIPE, **options)
        assert done.returncode == 0, done.stdout
        printed.append(done.stdout)
    return folder, printed


def test_each_step_prints_what_the_guide_shows(followed):
    assert len(STEPS) == GUIDE.count("```sh") and "own_model.py" in STEPS[0][0]
    for (_, shown), printed in zip(STEPS[1:], followed[1], strict=True):
        assert shown and not_printed(shown, printed) == [], printed


def test_the_guides_tuned_bundle_gains_on_people_whom_it_never_saw(followed):
    folder, printed = followed
    recalls = dict(re.findall(r"^(\w+):fused +infusion +12 +(\S+)", "".join(printed), re.M))
    assert float(recalls["tuned"]) >= float(recalls["shipped"]) + 0.2
    assert "Recall against alarm rate" in (folder / "compared.html").read_text("utf-8")
    assert len(pd.read_csv(folder / "scores.csv")) == 3 * 20 * 288


def test_the_guides_recipe_builds_with_a_guard(followed):
    folder, printed = followed
    assert "no guard" not in "".join(printed) and "guard" in (folder / "build/layout.txt").read_text("utf-8")
