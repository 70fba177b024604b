"""CRC-32, as zlib computes it, without allocating."""

from array import array

from pumpwatch.viper import micropython, ptr8, ptr32

CRC_BYTES = 4
POLYNOMIAL = -0x12477CE0  # 0xEDB88320, signed so that it stays a small int
RUNNING = 16  # the word after the table, which has an entry a nibble: one a byte would take 1 KiB


@micropython.viper
def _fill_table(table: ptr32):
    for nibble in range(16):
        crc = nibble
        for _ in range(4):
            low_bit = crc & 1
            # A logical shift by one, without a mask too large for a small int.
            crc = ((crc >> 2) & 0x3FFFFFFF) << 1 | (crc >> 1) & 1
            if low_bit:
                crc ^= POLYNOMIAL
        table[nibble] = crc


@micropython.viper
def _update(table: ptr32, data: ptr8, start: int, stop: int):
    crc = table[RUNNING] ^ -1
    for at in range(start, stop):
        crc ^= data[at]
        crc = table[crc & 0xF] ^ ((crc >> 4) & 0xFFFFFFF)
        crc = table[crc & 0xF] ^ ((crc >> 4) & 0xFFFFFFF)
    table[RUNNING] = crc ^ -1


@micropython.viper
def _byte(table: ptr32, index: int) -> int:
    return (table[RUNNING] >> (8 * index)) & 0xFF


_table = array("i", bytearray(4 * (RUNNING + 1)))
_fill_table(_table)


def crc_begin() -> None:
    _table[RUNNING] = 0


def crc_add(data: object, start: int, stop: int) -> None:
    """Take in the bytes of `data` from `start` up to `stop`."""
    _update(_table, data, start, stop)


def crc_store(buffer: bytearray, at: int) -> None:
    """Write the checksum so far into `buffer`, low byte first."""
    for index in range(CRC_BYTES):
        buffer[at + index] = _byte(_table, index)


def crc_matches(buffer: "bytes | bytearray", at: int) -> bool:
    differences = 0
    for index in range(CRC_BYTES):
        differences |= buffer[at + index] ^ _byte(_table, index)
    return differences == 0
