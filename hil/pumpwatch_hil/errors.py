"""What goes wrong with a board."""

from pumpwatch_codegen.errors import CheckFailed


class BoardError(CheckFailed):
    """The board fell silent, went away, or raised an exception."""


class LineLost(BoardError):
    """The program on the board is out of reach, though starting it again may work."""
