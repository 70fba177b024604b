"""The errors that pumpwatch raises on purpose. Each message names the cause and the fix."""


class PumpwatchError(Exception):
    """Bad input or a missing prerequisite. The command exits with 2."""


class CheckFailed(PumpwatchError):
    """The input was sound, but a check on it or on a board failed. The command exits with 1."""


def missing_extra(extra: str, purpose: str) -> PumpwatchError:
    return PumpwatchError(
        f"{purpose} needs the '{extra}' extra. In the pumpwatch source folder, run: pip install '.[{extra}]'"
    )
