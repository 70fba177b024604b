"""The machines that a build can be for."""

from dataclasses import dataclass

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.link import Dialect

KIB = 1024
MPY_VERSION = (6, 3)
# In the order of their numbers in `sys.implementation._mpy`.
ARCHITECTURES = (
    *("no", "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)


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


def board_for_abi(abi: int) -> Board:
    """Return the board whose builds load on a MicroPython with this `sys.implementation._mpy`."""
    version, number = (abi & 0xFF, abi >> 8 & 3), abi >> 10 & 0xF
    if version != MPY_VERSION:
        raise PumpwatchError(
            "the target's MicroPython loads .mpy {}.{}, and builds are {}.{}. ".format(*version, *MPY_VERSION)
            + "Install MicroPython 1.25, or another release from 1.23 on that loads them."
        )
    architecture = ARCHITECTURES[number] if number < len(ARCHITECTURES) else "unknown"
    for board in BOARDS.values():
        if board.architecture == architecture:
            return board
    raise PumpwatchError(
        f"the target's MicroPython runs {architecture} native code, and builds need one of: "
        f"{', '.join(f'{board.architecture} ({board.name})' for board in BOARDS.values())}. "
        "Use a Pico, a Pico 2 with the Arm firmware, or pico-emulator."
    )
