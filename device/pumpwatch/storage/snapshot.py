"""A snapshot is: `PWS`, a format byte, the model's checksum, the state, and a CRC-32 of all that.

What `fused` has learned of a person is stored in the same way, with `LEARNED_TAG` in place of the checksum.
"""

from pumpwatch.storage.checksum import CRC_BYTES, crc_add, crc_begin, crc_matches, crc_store
from pumpwatch.viper import Any, micropython, ptr8

SNAPSHOT_FORMAT = 1
SNAPSHOT_MAGIC = b"PWS"
LEARNED_TAG = b"LRN1"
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


@micropython.viper
def same_bytes(snapshot: ptr8, at: int, expected: ptr8, count: int) -> int:
    differences = 0
    for index in range(count):
        differences |= snapshot[at + index] ^ expected[index]
    return 1 if differences == 0 else 0


@micropython.viper
def small_int_at(snapshot: ptr8, at: int) -> int:
    """Read 30 bits, low byte first, from a place that need not be aligned."""
    return snapshot[at] | snapshot[at + 1] << 8 | snapshot[at + 2] << 16 | (snapshot[at + 3] & 0x3F) << 24


@micropython.native
def write_snapshot(buffer: bytearray, model_checksum: bytes, state: object, start: int, size: int) -> None:
    if len(buffer) < size:
        raise ValueError("the buffer is too small: give it snapshot_bytes, or learned_bytes")
    # A pointer would write even into bytes; a subscript refuses.
    buffer[FORMAT_AT] = SNAPSHOT_FORMAT
    copy_bytes(buffer, 0, SNAPSHOT_MAGIC, 0, FORMAT_AT)
    copy_bytes(buffer, MODEL_AT, model_checksum, 0, CRC_BYTES)
    copy_bytes(buffer, STATE_AT, state, start, size - OVERHEAD_BYTES)
    crc_begin()
    crc_add(buffer, 0, size - CRC_BYTES)
    crc_store(buffer, size - CRC_BYTES)


@micropython.native
def check_snapshot(buffer: "bytes | bytearray", model_checksum: bytes, size: int) -> None:
    if len(buffer) < OVERHEAD_BYTES or not same_bytes(buffer, 0, SNAPSHOT_MAGIC, FORMAT_AT):
        raise SnapshotRefused("torn: this is not the start of a snapshot")
    if buffer[FORMAT_AT] != SNAPSHOT_FORMAT:
        raise SnapshotRefused("foreign: the snapshot has a format that this runtime does not know")
    if not same_bytes(buffer, MODEL_AT, model_checksum, CRC_BYTES):
        raise SnapshotRefused("foreign: the snapshot belongs to another model")
    if len(buffer) < size:
        raise SnapshotRefused("torn: the snapshot is cut short")
    crc_begin()
    crc_add(buffer, 0, size - CRC_BYTES)
    if not crc_matches(buffer, size - CRC_BYTES):
        raise SnapshotRefused("torn: the snapshot fails its checksum")


@micropython.native
def find_layout(buffer: "bytes | bytearray", layouts: Any) -> Any:
    """Return the layout whose checksum `buffer` bears, or else the first."""
    if len(buffer) >= STATE_AT:
        for layout in layouts:
            if same_bytes(buffer, MODEL_AT, layout[LAYOUT_CHECKSUM], CRC_BYTES):
                return layout
    return layouts[0]
