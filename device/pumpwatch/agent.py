"""Serves a `Watch` to the rig over the console. Firmware never imports this."""

import sys
import time
from binascii import crc32
from struct import pack, unpack_from

from pumpwatch.frame import (
    ACKNOWLEDGE,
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
    decode,
    encode,
)
from pumpwatch.inputs.sample import IN_WORDS
from pumpwatch.storage.snapshot import FORMAT_AT, MODEL_AT, SNAPSHOT_FORMAT, copy_bytes
from pumpwatch.viper import Any, micropython

SAMPLE_BYTES = 4 * IN_WORDS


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
        self.state = memoryview(watch._arena)
        self.snapshot_head = b""

    def step(self, payload: bytes) -> bytearray:
        watch, ticks_us = self.watch, time.ticks_us
        reply = bytearray()
        for at in range(0, len(payload), SAMPLE_BYTES):
            minutes, glucose_mgdl, basal_mu, bolus_mu, carbs_g, flags = unpack_from("<6i", payload, at)
            micropython.heap_lock()
            try:
                began_us = ticks_us()
                alarms = watch.step(minutes, glucose_mgdl, basal_mu, bolus_mu, carbs_g, flags)
                ended_us = ticks_us()
                locked = _allocation_is_refused()
            finally:
                micropython.heap_unlock()
            reply.extend(pack(STEP_REPLY_HEAD, time.ticks_diff(ended_us, began_us), alarms, locked))
            reply.extend(self.state[: watch._model.OUTPUT_WORDS])
        return reply

    def answer(self, kind: int, payload: bytes) -> "bytes | bytearray":
        watch = self.watch
        if kind == STEP and len(payload) % SAMPLE_BYTES == 0:
            return self.step(payload)
        if kind == HELLO:
            return watch._model.CHECKSUM + pack("<I", self.ram_bytes)
        if kind == READ_STATE:
            start, words = unpack_from("<II", payload)
            return bytes(self.state[start : start + words])
        # A snapshot goes straight into the state: beside a large model there is no room for a copy.
        if kind == RESET:
            watch.reset()
        elif kind == ACKNOWLEDGE:
            watch.acknowledge(unpack_from("<B", payload)[0])
        elif kind == RESTORE_BEGIN:
            if payload[FORMAT_AT] != SNAPSHOT_FORMAT or payload[MODEL_AT:] != watch._model.CHECKSUM:
                raise ValueError("foreign: the snapshot belongs to another model")
            self.snapshot_head = payload
            watch.reset()
        elif kind == RESTORE_PART:
            (at,) = unpack_from("<I", payload)
            if at + len(payload) - 4 > 4 * len(self.state):
                raise ValueError("the part lies outside the state")
            copy_bytes(self.state, at, payload, 4, len(payload) - 4)
        elif kind == RESTORE_END:
            if pack("<I", crc32(self.state, crc32(self.snapshot_head))) != payload:
                watch.reset()
                raise ValueError("torn: the snapshot fails its checksum")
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
