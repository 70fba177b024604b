import ast
import base64
import struct
import zlib

from hypothesis import given, settings
from hypothesis import strategies as st

from pumpwatch import frame
from pumpwatch_hil.link import LINE_MAX_BYTES, Frame, FrameReader

frames = st.builds(
    Frame, st.just(frame.PROTOCOL_VERSION), st.integers(0, 255), st.integers(0, 65535), st.binary(max_size=80)
)
noise = st.binary(max_size=30) | st.sampled_from([b">>> ", b"#", b"\r\n", b"\x04>", b"#AAAA\n", b"=="])


def line_of(sent):
    return frame.encode(sent.kind, sent.sequence, sent.payload)


@st.composite
def damaged(draw):
    sent = draw(frames)
    line = bytearray(line_of(sent))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(line) - 1))
        line[at : at + draw(st.integers(0, 2))] = draw(st.binary(max_size=2))
    return sent, bytes(line)


def test_a_frame_is_laid_out_as_documented():
    body = bytes([1, 3, 0x34, 0x12]) + b"payload"
    expected = b"#" + base64.b64encode(body + struct.pack("<I", zlib.crc32(body))) + b"\n"
    assert frame.encode(frame.STEP, 0x1234, b"payload") == expected
    assert frame.encode(frame.HELLO, 1) == b"#AQEBAA/jIYE=\n"


def test_the_longest_request_fits_the_agents_line():
    line = frame.encode(frame.RESTORE_PART, 1, bytes(frame.REQUEST_PAYLOAD_MAX_BYTES))
    assert len(line) + len(b"\r") <= frame.REQUEST_LINE_MAX_BYTES


@given(st.lists(st.tuples(noise, frames), max_size=6), st.integers(1, 50), st.booleans())
def test_the_host_finds_every_frame_among_noise_however_the_stream_is_split(pairs, piece, rewrites_newlines):
    stream = b"".join(junk + line_of(sent) for junk, sent in pairs)
    if rewrites_newlines:
        stream = stream.replace(b"\n", b"\r\n")
    reader = FrameReader()
    items = [item for at in range(0, len(stream), piece) for item in reader.feed(stream[at : at + piece])]
    assert [item for item in items if isinstance(item, Frame)] == [sent for _, sent in pairs]


@settings(max_examples=300)
@given(damaged())
def test_the_host_never_takes_damage_for_another_frame(case):
    sent, line = case
    assert all(item == sent for item in FrameReader().feed(line + b"\n") if isinstance(item, Frame))


def test_an_endless_line_takes_bounded_memory():
    reader = FrameReader()
    for _ in range(3):
        assert not list(reader.feed(bytes(LINE_MAX_BYTES)))
    assert len(reader.partial) <= LINE_MAX_BYTES


def test_the_parser_on_micropython_takes_whole_frames_and_nothing_else(rig):
    @settings(max_examples=15)
    @given(st.lists(st.tuples(noise, damaged()), min_size=10, max_size=30))
    def check(cases):
        lines = [(junk + line_of(sent), line, junk) for junk, (sent, line) in cases]
        program = f"from pumpwatch.frame import decode\nprint([tuple(map(decode, l)) for l in {lines!r}])"
        decoded = ast.literal_eval(rig.target.execute(program))
        for (_, (sent, _)), (whole, broken, junk) in zip(cases, decoded, strict=True):
            assert whole == sent
            assert broken in (None, sent)
            assert junk is None

    check()
