"""What goes wrong with a board."""

from pumpwatch_codegen.errors import CheckFailed


class BoardError(CheckFailed):
    """The board fell silent, went away, or raised an exception."""


class LineLost(BoardError):
    """The program on the board is out of reach, though starting it again may work."""


class Unsupported(BoardError):
    """The target, on this bench, cannot do what was asked of it."""


class ProcessorFault(BoardError):
    """The emulated processor did something that would stop a real one. Trying again does not help."""

    EXIT_CODE = 3
    """How the emulator's process reports one."""
