"""The examples of docs/input.md print what the guide shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

GUIDE = Path(__file__).parents[3] / "docs" / "input.md"


def test_the_examples(tmp_path):
    examples = re.findall(r"```sh\n(.*?)```\s+```text\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL)
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    assert len(examples) == 2
    for script, shown in examples:
        run = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert run.returncode == 0 and run.stdout.endswith(shown), run.stderr
