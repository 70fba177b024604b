"""Requests to the agent, each carried out once however the line mangles, drops or repeats bytes."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from pumpwatch import frame
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.errors import BoardError
from pumpwatch_hil.targets import Target
from pumpwatch_hil.targets.base import END_OF_TEXT, as_text

LINE_MAX_BYTES = 2**20
FIRST_RETRY_S = 0.25
LEAST_ATTEMPTS = 5
PROMPTS = (b">>> ", END_OF_TEXT + b">")
TEXT_KEPT_BYTES = 2048


class Frame(NamedTuple):
    version: int
    kind: int
    sequence: int
    payload: bytes


class FrameReader:
    """Finds the frames in a stream, however it is split."""

    def __init__(self) -> None:
        self.partial = b""

    def feed(self, data: bytes) -> Iterator[Frame | bytes]:
        """Yield each finished line: as a frame if it ends in one, and else as it came."""
        *lines, partial = (self.partial + data).split(b"\n")
        self.partial = partial[-LINE_MAX_BYTES:]
        for line in lines:
            decoded = frame.decode(line)
            yield Frame(*decoded) if decoded else line + b"\n"


def _damaged(line: bytes) -> bytes:
    middle = len(line) // 2
    return line[:middle] + bytes([line[middle] ^ 1]) + line[middle + 1 :]


class Link:
    def __init__(self, target: Target) -> None:
        self.target = target
        self.sequence = 0
        self.resends = 0
        self.damages_next = False
        """Whether the next request first goes out with one bit wrong, as a scenario may ask."""
        self._reader = FrameReader()
        self._retry_s = FIRST_RETRY_S

    def forget_input(self) -> None:
        self._reader = FrameReader()

    def request(self, kind: int, payload: bytes = b"") -> bytes:
        """Return the agent's reply. `LineLost` leaves it unknown whether the request was carried out."""
        self.sequence = (self.sequence + 1) & frame.SEQUENCE_MASK
        line = frame.encode(kind, self.sequence, payload)[:-1] + b"\r\n"
        began_s = sent_s = time.monotonic()
        longest_wait_s = self.target.timeout_s / LEAST_ATTEMPTS
        wait_s = self._retry_s
        text = b""
        self.target._send(_damaged(line) if self.damages_next else line)
        self.damages_next = False
        while True:
            is_damaged = False
            for item in list(self._reader.feed(self.target._receive())):
                if isinstance(item, bytes):
                    text = (text + item)[-TEXT_KEPT_BYTES:]
                    is_damaged |= b"#" in item
                elif self._answers(item):
                    self._retry_s = max(FIRST_RETRY_S, 3 * (time.monotonic() - sent_s))
                    return self._payload(item)
                else:
                    is_damaged |= item.kind == frame.GARBLED

            now_s = time.monotonic()
            if now_s - began_s > self.target.timeout_s:
                raise self.target._lost(f"gave no reply in {self.target.timeout_s:g} s")
            is_overdue = now_s - sent_s > min(wait_s, longest_wait_s)
            # Stray text may look like a prompt, so it counts only if a second request fails too.
            if is_overdue and sent_s > began_s:
                self._check_for_prompt(text + self._reader.partial)
            if is_overdue or is_damaged:
                wait_s *= 2 if is_overdue else 1
                sent_s = now_s
                self.resends += 1
                self.target._send(line)

    def _answers(self, reply: Frame) -> bool:
        if reply.version != frame.PROTOCOL_VERSION:
            raise PumpwatchError(
                f"the agent on {self.target.name} speaks protocol {reply.version}, and this pumpwatch speaks "
                f"{frame.PROTOCOL_VERSION}. Run `pumpwatch flash` again."
            )
        if reply.kind < frame.DONE:
            raise self.target._lost("has reset: its REPL echoes the requests")
        return reply.kind != frame.GARBLED and reply.sequence == self.sequence

    def _payload(self, reply: Frame) -> bytes:
        if reply.kind != frame.DONE:
            raise BoardError(f"the agent on {self.target.name} refused a request: {as_text(reply.payload)}")
        return reply.payload

    def _check_for_prompt(self, text: bytes) -> None:
        if any(prompt in text for prompt in PROMPTS):
            raise self.target._lost("has left the agent for its REPL")
