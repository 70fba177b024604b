"""Serves a `Watch` to the rig over the console. Firmware never imports this."""

import sys
import time
from binascii import crc32
from struct import pack, unpack_from

from pumpwatch.frame import (
    ACKNOWLEDGE,
    CONFIGURE,
    DONE,
    GARBLED,
    HELLO,
    PROTOCOL_VERSION,
    READ_STATE,
    REFUSED,
    REQUEST_LINE_MAX_BYTES,
    RESET,
    RESTORE_BEGIN,
    RESTORE_END,
    RESTORE_PART,
    SEQUENCE_MASK,
    STEP,
    STEP_REPLY_HEAD,
    STEP_WITH_SIGNALS,
    decode,
    encode,
)
from pumpwatch.inputs.sample import IN_WORDS
from pumpwatch.inputs.signals import IN_WORDS as WITH_SIGNALS_WORDS
from pumpwatch.storage.snapshot import (
    FORMAT_AT,
    LAYOUT_CHECKSUM,
    LAYOUT_MOVES,
    MODEL_AT,
    SNAPSHOT_FORMAT,
    copy_bytes,
    find_layout,
)
from pumpwatch.viper import Any, micropython


def _allocation_is_refused() -> int:
    try:
        bytearray(16)
    except MemoryError:
        return 1
    return 0


class Agent:
    def __init__(self, watch: Any, ram_bytes: int) -> None:
        self.watch = watch
        self.ram_bytes = ram_bytes
        self.state = memoryview(watch._arena)[: watch._words]
        self.snapshot_head = b""
        self.moves = watch._model.LAYOUTS[0][LAYOUT_MOVES]

    def step(self, payload: bytes, words: int) -> bytearray:
        if len(payload) % (4 * words):
            raise ValueError("unknown or malformed request")
        watch, ticks_us = self.watch, time.ticks_us
        reply = bytearray()
        for at in range(0, len(payload), 4 * words):
            minutes, glucose_mgdl, basal_mu, bolus_mu, carbs_g, flags = unpack_from("<6i", payload, at)
            signals = unpack_from("<4i", payload, at + 4 * IN_WORDS) if words > IN_WORDS else None
            micropython.heap_lock()
            try:
                began_us = ticks_us()
                alarms = watch.step(minutes, glucose_mgdl, basal_mu, bolus_mu, carbs_g, flags, signals)
                ended_us = ticks_us()
                locked = _allocation_is_refused()
            finally:
                micropython.heap_unlock()
            reply.extend(pack(STEP_REPLY_HEAD, time.ticks_diff(ended_us, began_us), alarms, locked))
            reply.extend(self.state[: watch._model.OUTPUT_WORDS])
        return reply

    # A snapshot goes straight into the state: beside a large model there is no room for a copy.
    def restore_begin(self, head: bytes) -> None:
        layout = find_layout(head, self.watch._model.LAYOUTS)
        if head[FORMAT_AT] != SNAPSHOT_FORMAT or head[MODEL_AT:] != layout[LAYOUT_CHECKSUM]:
            raise ValueError("foreign: the snapshot belongs to another model")
        self.snapshot_head, self.moves = head, layout[LAYOUT_MOVES]
        self.watch.reset()

    def restore_part(self, payload: bytes) -> None:
        (first,) = unpack_from("<I", payload)
        end = first + len(payload) - 4
        if end > max(start + size for start, _, size in self.moves):
            raise ValueError("the part lies outside the state")
        for start, to, size in self.moves:
            low, high = max(start, first), min(start + size, end)
            copy_bytes(self.state, to + low - start, payload, 4 + low - first, high - low)

    def restore_end(self, given_crc: bytes) -> None:
        crc, done = crc32(self.snapshot_head), 0
        for start, to, size in self.moves:
            if start == done:  # some words are moved to two places
                crc, done = crc32(self.state[to // 4 : (to + size) // 4], crc), done + size
        if pack("<I", crc) != given_crc:
            self.watch.reset()
            raise ValueError("torn: the snapshot fails its checksum")
        self.watch._run(self.watch._model.seal)

    def answer(self, kind: int, payload: bytes) -> "bytes | bytearray":
        watch = self.watch
        if kind in (STEP, STEP_WITH_SIGNALS):
            return self.step(payload, IN_WORDS if kind == STEP else WITH_SIGNALS_WORDS)
        if kind == HELLO:
            return watch._model.CHECKSUM + pack("<I", self.ram_bytes)
        if kind == READ_STATE:
            start, words = unpack_from("<II", payload)
            return bytes(self.state[start : start + words])
        if kind == RESET:
            watch.reset()
        elif kind == ACKNOWLEDGE:
            watch.acknowledge(unpack_from("<B", payload)[0])
        elif kind == CONFIGURE:
            watch._configure(*unpack_from("<3i", payload))
        elif kind == RESTORE_BEGIN:
            self.restore_begin(payload)
        elif kind == RESTORE_PART:
            self.restore_part(payload)
        elif kind == RESTORE_END:
            self.restore_end(payload)
        else:
            raise ValueError("unknown or malformed request")
        return b""


def serve(watch: Any, ram_bytes: int, sequence: int) -> None:
    """Answer requests, from the one after `sequence`, until Ctrl-C or the end of the input."""
    agent = Agent(watch, ram_bytes)
    reply = b""
    while True:
        line = sys.stdin.buffer.readline(REQUEST_LINE_MAX_BYTES)
        if not line:
            return
        request = decode(line)
        if request is None or request[0] != PROTOCOL_VERSION:
            sys.stdout.buffer.write(encode(GARBLED, sequence))
            continue
        _, kind, number, payload = request
        if number == (sequence + 1) & SEQUENCE_MASK:
            sequence = number
            reply = b""  # frees the last one first
            try:
                reply = encode(DONE, number, agent.answer(kind, payload))
            except Exception as error:
                reply = encode(REFUSED, number, repr(error).encode())
        # A repeated request gets the same reply again, and is not carried out twice.
        if number == sequence:
            sys.stdout.buffer.write(reply)
