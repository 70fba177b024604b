"""A snapshot is: `PWS`, a format byte, the model's checksum, the state, and a CRC-32 of all that.

What `fused` has learned of a person is stored in the same way, with `LEARNED_TAG` in place of the checksum.
"""

from pumpwatch.storage.checksum import CRC_BYTES, crc_add, crc_begin, crc_matches, crc_store
from pumpwatch.viper import micropython, ptr8

SNAPSHOT_FORMAT = 1
SNAPSHOT_MAGIC = b"PWS"
LEARNED_TAG = b"LRN1"
FORMAT_AT = 3
MODEL_AT = 4
STATE_AT = 8
OVERHEAD_BYTES = STATE_AT + CRC_BYTES


class SnapshotRefused(ValueError):
    """The snapshot is torn, stale or foreign. The watch is as it was."""


@micropython.viper
def copy_bytes(target: ptr8, to: int, source: ptr8, start: int, count: int):
    for index in range(count):
        target[to + index] = source[start + index]


@micropython.viper
def _same_bytes(snapshot: ptr8, at: int, expected: ptr8, count: int) -> int:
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
    if len(buffer) < OVERHEAD_BYTES or not _same_bytes(buffer, 0, SNAPSHOT_MAGIC, FORMAT_AT):
        raise SnapshotRefused("torn: this is not the start of a snapshot")
    if buffer[FORMAT_AT] != SNAPSHOT_FORMAT:
        raise SnapshotRefused("foreign: the snapshot has a format that this runtime does not know")
    if not _same_bytes(buffer, MODEL_AT, model_checksum, CRC_BYTES):
        raise SnapshotRefused("foreign: the snapshot belongs to another model")
    if len(buffer) < size:
        raise SnapshotRefused("torn: the snapshot is cut short")
    crc_begin()
    crc_add(buffer, 0, size - CRC_BYTES)
    if not crc_matches(buffer, size - CRC_BYTES):
        raise SnapshotRefused("torn: the snapshot fails its checksum")
