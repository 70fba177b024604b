"""The machines that a build can be for."""

from dataclasses import dataclass

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.link import Dialect

KIB = 1024


@dataclass(frozen=True)
class Board:
    name: str
    architecture: str
    """As `mpy-cross -march` and `sys.implementation._mpy` name it."""
    dialect: Dialect
    ram_limit_bytes: int
    """Less than the heap after boot, since importing needs room and so does the firmware."""


BOARDS = {
    board.name: board
    for board in (
        Board("rp2040", "armv6m", Dialect(thumb=True), 200 * KIB),
        Board("rp2350", "armv7emsp", Dialect(thumb=True), 440 * KIB),
        Board("unix", "x64", Dialect(wide_words=True), 1536 * KIB),
    )
}


def find_board(board: Board | str) -> Board:
    if isinstance(board, Board):
        return board
    if board not in BOARDS:
        raise PumpwatchError(f"there is no board {board!r}. Choose from: {', '.join(BOARDS)}.")
    return BOARDS[board]
