"""A snapshot is: `PWS`, a format byte, the model's checksum, the state, and a CRC-32 of all that.

What `fused` has learned of a person is stored in the same way, with `LEARNED_TAG` in place of the checksum.
"""

from pumpwatch.inputs.clock import LAST_CALL_MIN, MINUTES_MASK, STARTED
from pumpwatch.inputs.sample import UNKNOWN
from pumpwatch.storage.checksum import CRC_BYTES, crc_add, crc_begin, crc_matches, crc_store
from pumpwatch.viper import Any, micropython, ptr8

SNAPSHOT_FORMAT = 1
SNAPSHOT_MAGIC = b"PWS"
LEARNED_TAG = b"LRN1"
SNAPSHOT_MAX_AGE_MIN = 24 * 60
FORMAT_AT = 3
MODEL_AT = 4
STATE_AT = 8
OVERHEAD_BYTES = STATE_AT + CRC_BYTES

# A model lists the layouts of state that it can take up: its own, and those that earlier releases gave it.
LAYOUT_CHECKSUM = 0
LAYOUT_BYTES = 1  # of a snapshot
LAYOUT_CLOCK_AT = 2
LAYOUT_MOVES = 3  # for each, in bytes: where it starts in that state, where in today's, and its size


class SnapshotRefused(ValueError):
    """The snapshot is torn, stale or foreign. The watch is as it was."""


@micropython.viper
def copy_bytes(target: ptr8, to: int, source: ptr8, start: int, count: int):
    for index in range(count):
        target[to + index] = source[start + index]


def _same_bytes(snapshot: "bytes | bytearray", at: int, expected: bytes) -> bool:
    index = 0
    while index < len(expected) and snapshot[at + index] == expected[index]:
        index += 1
    return index == len(expected)


def is_stale(snapshot: "bytes | bytearray", at: int, now_min: int) -> bool:
    """`at` is where the clock's words lie, which need not be aligned."""
    if not snapshot[at + 4 * STARTED]:
        return False
    at += 4 * LAST_CALL_MIN
    then_min = snapshot[at] | snapshot[at + 1] << 8 | snapshot[at + 2] << 16 | (snapshot[at + 3] & 0x3F) << 24
    return now_min == UNKNOWN or (now_min - then_min) & MINUTES_MASK > SNAPSHOT_MAX_AGE_MIN


def take_moves(state: object, snapshot: "bytes | bytearray", moves: Any) -> None:
    at = len(moves)
    while at:
        at -= 1
        copy_bytes(state, moves[at][1], snapshot, STATE_AT + moves[at][0], moves[at][2])


def write_snapshot(buffer: bytearray, model_checksum: bytes, state: object, start: int, size: int) -> None:
    if len(buffer) < size:
        raise ValueError("the buffer is too small: give it snapshot_bytes, or learned_bytes")
    # A pointer would write even into bytes; a subscript refuses.
    buffer[FORMAT_AT] = SNAPSHOT_FORMAT
    copy_bytes(buffer, 0, SNAPSHOT_MAGIC, 0, FORMAT_AT)
    copy_bytes(buffer, MODEL_AT, model_checksum, 0, CRC_BYTES)
    size -= OVERHEAD_BYTES
    copy_bytes(buffer, STATE_AT, state, start, size)
    crc_begin()
    crc_add(buffer, 0, STATE_AT + size)
    crc_store(buffer, STATE_AT + size)


def check_snapshot(buffer: "bytes | bytearray", model_checksum: bytes, size: int) -> None:
    if len(buffer) < OVERHEAD_BYTES or not _same_bytes(buffer, 0, SNAPSHOT_MAGIC):
        raise SnapshotRefused("torn: this is not the start of a snapshot")
    if buffer[FORMAT_AT] != SNAPSHOT_FORMAT:
        raise SnapshotRefused("foreign: the snapshot has a format that this runtime does not know")
    if not _same_bytes(buffer, MODEL_AT, model_checksum):
        raise SnapshotRefused("foreign: the snapshot belongs to another model")
    if len(buffer) < size:
        raise SnapshotRefused("torn: the snapshot is cut short")
    crc_begin()
    crc_add(buffer, 0, size - CRC_BYTES)
    if not crc_matches(buffer, size - CRC_BYTES):
        raise SnapshotRefused("torn: the snapshot fails its checksum")


def find_layout(buffer: "bytes | bytearray", layouts: Any) -> Any:
    """Return the layout whose checksum `buffer` bears, or else the first."""
    at = len(layouts) - 1 if len(buffer) >= STATE_AT else 0
    while at and not _same_bytes(buffer, MODEL_AT, layouts[at][LAYOUT_CHECKSUM]):
        at -= 1
    return layouts[at]
