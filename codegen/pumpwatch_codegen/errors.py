"""The errors that pumpwatch raises on purpose. Each message names the cause and the fix."""

import platform
import sys


class PumpwatchError(Exception):
    """Bad input or a missing prerequisite. The command exits with 2."""


class CheckFailed(PumpwatchError):
    """The input was sound, but a check on it or on a board failed. The command exits with 1."""


def missing_extra(extra: str, purpose: str) -> PumpwatchError:
    mend = f"In the pumpwatch source folder, run: pip install '.[{extra}]'"
    if extra == "train" and (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        mend = "TensorFlow has no build for an Intel Mac, so use another machine."
    return PumpwatchError(f"{purpose} needs the '{extra}' extra. {mend}")
