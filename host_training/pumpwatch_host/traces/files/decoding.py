"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files import limits
from pumpwatch_host.traces.files.inputs import InputFile
from pumpwatch_host.traces.notes import Notes

_CHUNK_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1252", "cp1250", "cp1253", "cp932", "gb18030", "cp949"]


def read_chunks(file: InputFile) -> Iterator[bytes]:
    """Read a file or a pipe piece by piece, and unpack it if it is gzipped."""
    with file.open() as stream:
        first = stream.read(_CHUNK_BYTES)
        if not first.startswith(b"\x1f\x8b"):
            yield first
            yield from iter(lambda: stream.read(_CHUNK_BYTES), b"")
            return
        packed = first + stream.read(limits.MAX_BYTES)
    limits.check_bytes(len(packed))
    # In an archive, the limit on unpacking holds for both steps together.
    packed_bytes = file.member[1].compress_size if file.member else len(packed)
    try:
        with gzip.open(io.BytesIO(packed)) as unpacked:
            while chunk := unpacked.read(_CHUNK_BYTES):
                limits.check_unpacked(unpacked.tell(), packed_bytes)
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise PumpwatchError("it is a damaged or cut-off gzip file. Download it again.") from error


def joined(chunks: Iterable[bytes]) -> bytes:
    content = io.BytesIO()
    for chunk in chunks:
        content.write(chunk)
        limits.check_bytes(content.tell())
    return content.getvalue()


def decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    if data.startswith(b"%PDF"):
        raise PumpwatchError("it is a PDF report. Export the data as CSV.")
    encoding = encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise PumpwatchError(f"--encoding does not know {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise PumpwatchError(f"it is not {encoding} text. Give the right --encoding.") from None
        encoding = _code_page(data)
        notes.assume(f"The text is in the code page {encoding} (--encoding overrides).")
        text = data.decode(encoding, "replace")
    # DOS tools end a file with Ctrl-Z, and joined files carry their marks along.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise PumpwatchError("it is not text. Give a CSV, JSON, XML, xlsx or zip file.")
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0) > len(even) / 2:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0) > len(odd) / 2:
        return "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    """Only headings and a few words depend on this: digits are the same in every code page."""
    words = re.findall(rb"[\x80-\xff]{3,}", data[: 2**16])
    if not words:
        return "cp1252"  # A lone accent gives a detector too little to go on.
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
