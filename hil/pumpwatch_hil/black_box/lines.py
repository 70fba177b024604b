"""The adapter for the lines of `examples/main.py`."""

import re
import zlib
from collections.abc import Iterator

from pumpwatch_hil.black_box.adapter import Adapter, Reply
from pumpwatch_hil.samples import Sample

LINE_MAX_BYTES = 4096
SEALED = re.compile(rb"([-+]?\d{1,12}(?:,-?\d{1,12}){3,})\*([0-9a-fA-F]{8})\s*$")
ASK_MORE = "+"
"""Before the minutes, this asks for the longer reply. To older firmware it is only the number's sign."""
TRIES_AT_ASKING = 2


def sealed(text: str) -> bytes:
    return f"{text}*{zlib.crc32(text.encode()):08x}\n".encode()


def alarm_bits(alarms: int) -> Iterator[int]:
    return (1 << place for place in range(alarms.bit_length()) if alarms >> place & 1)


class LineAdapter(Adapter):
    clock_back_pause_s = 46.0

    def __init__(self, address: str = "", baud: int | None = None) -> None:
        super().__init__(address, baud)
        self._sample: Sample | None = None
        self._says_more = False
        self._tries_left = TRIES_AT_ASKING
        self._partial = b""
        self.heard = b""
        """The last line that was no reply."""

    def send(self, sample: Sample) -> None:
        # A parser may refuse the sign, so until it is understood it goes only with a sample's first copy.
        is_try = self._tries_left > 0 and sample != self._sample
        self._tries_left -= is_try
        self._sample = sample
        self._write(sealed(ASK_MORE * (self._says_more or is_try) + _text(sample)))

    def send_damaged(self, sample: Sample) -> None:
        """One digit of the reading is wrong, which only the checksum shows."""
        self._sample = sample
        wrong = sample._replace(glucose_mgdl=sample.glucose_mgdl ^ 1)
        self._write(f"{_text(wrong)}*".encode() + sealed(_text(sample)).partition(b"*")[2])

    def receive(self) -> Reply | None:
        deadline_s = self._now_s() + self.reply_s
        while self._now_s() < deadline_s:
            self._partial = self._partial[-LINE_MAX_BYTES:] + self._read()
            if self._partial.endswith(b"\n"):
                line, self._partial = self._partial, b""
                if reply := self._parse(line):
                    return reply
                self.heard = line
        return None

    def _write(self, line: bytes) -> None:
        self.port.write(line)

    def _read(self) -> bytes:
        return bytes(self.port.read_until(b"\n", LINE_MAX_BYTES))

    def _parse(self, line: bytes) -> Reply | None:
        match = SEALED.search(line)
        if match is None or zlib.crc32(match[1]) != int(match[2], 16) or self._sample is None:
            return None
        minutes, alarms, status, unacknowledged, *more = map(int, match[1].split(b","))
        # A line that echoes would otherwise pass the sample off as its own reply.
        if minutes != self._sample.minutes or match[1].decode().lstrip(ASK_MORE) == _text(self._sample):
            return None
        if len(more) < 2:
            return Reply(alarms, status, unacknowledged)
        self._says_more = True
        samples_since_boot, _, *reasons = more
        by_bit = {bit: reason for bit, reason in zip(alarm_bits(alarms), reasons, strict=False) if reason}
        return Reply(alarms, status, unacknowledged, by_bit, samples_since_boot)


def _text(sample: Sample) -> str:
    *numbers, signals = sample
    return ",".join("" if value is None else str(value) for value in (*numbers, *signals))
