"""Checks that pumpwatch installs from wheels on each kind of host. It asks the package index.

It resolves the `test` extra under the pins. The base install, and either without the pins, ask for less.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
HOSTS = {
    "x86-64 Linux": "x86_64-manylinux_2_28",
    "Arm Linux": "aarch64-manylinux_2_28",
    "Intel macOS": "x86_64-apple-darwin",
    "Arm macOS": "aarch64-apple-darwin",
    "Windows": "x86_64-pc-windows-msvc",
}
OLDEST_MACOS = "13.0"
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PURE_PYTHON_WITHOUT_A_WHEEL = "gym"
# A beta of llvmlite claims to fit this host, but its library is for Arm alone.
COMPILED_BY_THE_USER = {("Intel macOS", "3.14"): ["numba", "llvmlite"]}


def why_unresolved(platform: str, python: str, compiled: list[str], cache: str) -> str | None:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--cache-dir", cache]
    command += ["pyproject.toml", "--extra", "test", "--constraints", "constraints.txt"]
    command += ["--python", sys.executable, "--python-platform", platform, "--python-version", python]
    command += [
        "--only-binary",
        ":all:",
        *(f"--no-binary={name}" for name in [PURE_PYTHON_WITHOUT_A_WHEEL, *compiled]),
    ]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    # What this run has fetched already answers for most hosts, in a fraction of the time.
    for options in (["--offline"], []):
        done = subprocess.run(command + options, cwd=ROOT, env=environment, capture_output=True, text=True)
        if done.returncode == 0:
            return None
    return done.stderr


def main() -> int:
    has_failed = False
    with tempfile.TemporaryDirectory() as cache:
        for host, platform in HOSTS.items():
            for python in PYTHONS:
                compiled = COMPILED_BY_THE_USER.get((host, python), [])
                cause = why_unresolved(platform, python, compiled, cache)
                success = f"resolves, but {' and '.join(compiled)} have no wheel" if compiled else "resolves"
                print(f"{host}, Python {python}: {cause or success}", flush=True)
                has_failed |= cause is not None
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
