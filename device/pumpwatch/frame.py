"""The rig's frames, for both ends of the line: `#`, then base64 of a header, a payload and a CRC-32.

A frame holds no control bytes, and is a comment to the REPL of a board that has just reset.
"""

from binascii import a2b_base64, b2a_base64, crc32
from struct import pack, unpack_from

PROTOCOL_VERSION = 1
HEADER = "<BBH"  # version, kind, sequence number
HEADER_BYTES = 4
FRAME_CRC_BYTES = 4
SEQUENCE_MASK = 0xFFFF
REQUEST_PAYLOAD_MAX_BYTES = 772
REQUEST_LINE_MAX_BYTES = 1100

HELLO = 1
RESET = 2
STEP = 3
RESTORE_BEGIN = 4
RESTORE_PART = 5
RESTORE_END = 6
READ_STATE = 7
ACKNOWLEDGE = 8
STEP_WITH_SIGNALS = 9
CONFIGURE = 10
# Replies have kinds of their own, so that a REPL's echo of a request is never taken for one.
DONE = 128
REFUSED = 129
GARBLED = 130

STEP_REPLY_HEAD = "<iii"  # microseconds, the result of `step`, 1 if the heap was locked
STEP_REPLY_HEAD_WORDS = 3


def encode(kind: int, sequence: int, payload: "bytes | bytearray" = b"") -> bytes:
    body = pack(HEADER, PROTOCOL_VERSION, kind, sequence) + payload
    return b"#" + b2a_base64(body + pack("<I", crc32(body)))


def decode(line: bytes) -> "tuple[int, int, int, bytes] | None":
    """Return the version, kind, sequence number and payload of the frame that ends `line`, if it is whole."""
    mark = line.rfind(b"#")
    if mark < 0:
        return None
    try:
        frame = a2b_base64(line[mark + 1 :])
    except ValueError:
        return None
    body = frame[:-FRAME_CRC_BYTES]
    if len(body) < HEADER_BYTES or pack("<I", crc32(body)) != frame[-FRAME_CRC_BYTES:]:
        return None
    version, kind, sequence = unpack_from(HEADER, body)
    return version, kind, sequence, body[HEADER_BYTES:]
