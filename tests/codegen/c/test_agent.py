"""The C agent's end of the protocol, given good and bad lines, under the sanitizers."""

import struct
import subprocess

import numpy as np
import pytest

from pumpwatch import frame
from pumpwatch.frame import DONE, GARBLED, HELLO, READ_STATE, REFUSED, RESET, STEP, decode, encode
from pumpwatch_codegen.c.compilers import Compiler
from pumpwatch_codegen.c.library import agent_sources, library_sources
from pumpwatch_codegen.linking.runtime import memory_words
from pumpwatch_host.engine import Engine
from support.c_tools import SANITIZERS, model_of, need

SAMPLE = [0, 120, 80, 0, 0, 0]


def compile_agent(folder, old="", new=""):
    sources = library_sources(model_of("lisa")) | agent_sources(model_of("lisa"))
    sources["pumpwatch_tables.c"] = sources["pumpwatch_tables.c"].replace(old, new)
    (folder / "agent").write_bytes(Compiler((need("gcc"), *SANITIZERS)).link(sources, "-O0"))
    (folder / "agent").chmod(0o700)

    def talk(*lines):
        done = subprocess.run(folder / "agent", input=b"".join(lines), capture_output=True, check=True)
        replies = [decode(line)[1:] for line in done.stdout.splitlines()]
        assert done.stdout == b"".join(encode(*reply) for reply in replies)
        return replies

    return talk


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    return compile_agent(tmp_path_factory.mktemp("agent"))


def step(number, minutes=0):
    return encode(STEP, number, struct.pack("<6i", minutes, *SAMPLE[1:]))


def read_outputs(number):
    return encode(READ_STATE, number, struct.pack("<II", 0, model_of("lisa").output_words))


def test_a_repeated_request_is_answered_again_and_carried_out_once(talk):
    model = model_of("lisa")
    hello, first, again, state = talk(encode(HELLO, 65535), step(0), step(0), step(2, 5), read_outputs(1))
    assert hello == (DONE, 65535, model.checksum + struct.pack("<I", 4 * memory_words(model)))
    assert first == again and first[2][12:] == state[2] == Engine(model).feed(np.array([SAMPLE])).tobytes()


def test_after_a_reset_nothing_is_carried_out_until_hello(talk):
    hello, state = talk(step(0), step(1), encode(HELLO, 9), read_outputs(10))
    assert hello[:2] == (DONE, 9) and not any(state[2])


def test_a_damaged_line_is_reported_and_text_before_a_frame_is_not(talk):
    good = step(6)
    damaged = [
        good[:-8] + b"\n",
        good[:9] + b"x" + good[10:],
        good[1:],
        b"#\n",
        b"\n",
        b"#" + b"A" * 5000 + b"\n",
    ]
    newer = b"#AgEBAOFMlJM=\n"
    assert decode(newer) == (2, HELLO, 1, b"")
    replies = talk(encode(HELLO, 5), *damaged, newer, b"\xff\0 # noise" + good[:-1] + b"\r\n")
    assert replies[1:-1] == [(GARBLED, 5, b"")] * 7 and replies[-1][:2] == (DONE, 6)


def test_a_request_that_does_not_fit_is_refused(talk):
    state_bytes = 4 * model_of("lisa").arena_words
    requests = [
        (99, b"", b"unknown"),
        (STEP, bytes(23), b"malformed"),
        (STEP, bytes(768), b"would not fit"),
        (READ_STATE, b"\0", b"malformed"),
        (READ_STATE, struct.pack("<II", 0, 2**32 - 1), b"would not fit"),
        (frame.RESTORE_BEGIN, b"PWS\x01else", b"foreign"),
        (frame.RESTORE_PART, struct.pack("<I", state_bytes - 1) + b"ab", b"outside"),
        (frame.RESTORE_PART, struct.pack("<I", 2**32 - 1) + b"ab", b"outside"),
        (frame.RESTORE_END, bytes(4), b"torn"),
        (frame.ACKNOWLEDGE, b"", b"malformed"),
    ]
    lines = [encode(kind, number, payload) for number, (kind, payload, _) in enumerate(requests, 2)]
    past_the_end = encode(READ_STATE, len(lines) + 3, struct.pack("<II", 2**32 - 1, 2**32 - 1))
    _, _, *refusals, state, nothing = talk(encode(HELLO, 0), step(1), *lines, read_outputs(12), past_the_end)
    for (kind, _, text), (_, _, reason) in zip(refusals, requests, strict=True):
        assert kind == REFUSED and reason in text
    assert not any(state[2]), "a torn snapshot clears the state"
    assert nothing == (DONE, 13, b"")


def test_a_damaged_model_refuses_every_request(tmp_path):
    replies = compile_agent(tmp_path, "12u, 288u", "13u, 288u")(encode(HELLO, 1), encode(RESET, 2))
    assert [(kind, b"fails its checksum" in text) for kind, _, text in replies] == [(REFUSED, True)] * 2
