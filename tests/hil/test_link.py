import os
import queue
import random
import struct
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from pumpwatch import frame
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython.build import AGENT_MODULE, compile_model
from pumpwatch_hil import BoardError, Rig, link, open_target
from pumpwatch_hil.targets.port import SerialBoard
from pumpwatch_host.engine import Engine

REPL_TEXT = b'MicroPython v1.25.0\r\nType "help()" for more information.\r\n>>> '


def at_random(data, rng, change):
    at = rng.randrange(len(data))
    return data[:at] + change(data[at : at + 1]) + data[at + 1 :]


FAULTS = {
    "dropped byte": lambda data, rng: at_random(data, rng, lambda byte: b""),
    "repeated byte": lambda data, rng: at_random(data, rng, lambda byte: 2 * byte),
    "corrupted byte": lambda data, rng: at_random(
        data, rng, lambda byte: bytes([byte[0] ^ 1 << rng.randrange(8)])
    ),
    "dropped frame": lambda data, rng: b"",
    "dropped newline": lambda data, rng: data.replace(b"\n", b""),
    "repeated frame": lambda data, rng: 2 * data,
    "text before": lambda data, rng: REPL_TEXT + data,
    "text inside": lambda data, rng: at_random(data, rng, lambda byte: byte + REPL_TEXT),
}


def spoil(target, direction, change):
    """Pass everything in one direction through `change`."""
    send, receive = target._send, target._receive
    if direction == "to board":
        target._send = lambda data: send(change(data))
    else:
        target._receive = lambda: change(data) if (data := receive()) else data


def assert_each_sample_counted_once(rig, samples):
    host = Engine(rig.model)
    np.testing.assert_array_equal(rig.feed(samples).outputs, host.feed(samples))
    np.testing.assert_array_equal(rig.state(), host.arena)


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(link, "FIRST_RETRY_S", 0.02)


@pytest.mark.parametrize("direction", ["to board", "to host"])
@pytest.mark.parametrize("fault", FAULTS)
def test_each_sample_is_applied_once_on_a_faulty_line(rig, samples, direction, fault):
    rng, spoiled = random.Random(1), []

    def change(data):
        if b"#" not in data or rng.random() > 0.3:
            return data
        spoiled.append(data)
        return FAULTS[fault](data, rng)

    spoil(rig.target, direction, change)
    assert_each_sample_counted_once(rig, samples[:640])
    assert spoiled
    # A restart would hide a sample that counted twice. Only a prompt in the text may cause one.
    assert rig.restarts == 0 or fault == "text inside"


def test_bytes_may_arrive_one_at_a_time(rig, samples):
    target, send, receive, held = rig.target, rig.target._send, rig.target._receive, bytearray()

    def one_byte():
        if not held:
            held.extend(receive())
        return bytes([held.pop(0)]) if held else b""

    target._send = lambda data: [send(bytes([byte])) for byte in data]
    target._receive = one_byte
    assert_each_sample_counted_once(rig, samples[:40])


def test_a_repeated_request_gets_the_same_reply_and_an_older_one_none(rig, samples):
    requests = [
        frame.encode(frame.STEP, rig._link.sequence + 1 + row, samples[row].tobytes()) for row in range(3)
    ]
    rig.target._send(b"".join(requests[row] for row in (0, 0, 1, 0, 2)))
    replies = [frame.decode(rig.target._receive_until(b"\n")) for _ in range(4)]
    assert [reply[2] - rig._link.sequence for reply in replies] == [1, 1, 2, 3]
    assert replies[0] == replies[1]
    rig._link.sequence += 3
    host = Engine(rig.model)
    host.feed(samples[:3])
    np.testing.assert_array_equal(rig.state(), host.arena)


@pytest.mark.parametrize("moment", ["to board", "to host"])
def test_a_board_that_resets_goes_on_where_it_was(rig, samples, moment):
    calls = iter(range(10**6))

    def reset_sometimes(data):
        if b"#" in data and next(calls) in (5, 7, 20):
            rig.target._process.kill()
            rig.target._process.wait()
            return b""
        return data

    spoil(rig.target, moment, reset_sometimes)
    assert_each_sample_counted_once(rig, samples[:900])
    assert rig.restarts == 3


def test_a_board_that_keeps_resetting_is_given_up(rig, samples):
    def reset_on_step(data):
        if frame.decode(data)[1] == frame.STEP:
            rig.target._process.kill()
        return data[:1] if frame.decode(data)[1] == frame.STEP else data

    spoil(rig.target, "to board", reset_on_step)
    with pytest.raises(BoardError, match="ended with code"):
        rig.feed(samples[:5])


def test_the_rig_takes_the_board_back_after_another_program(rig, samples):
    rig.feed(samples[:300])
    assert rig.target.execute("print(6 * 7)") == "42\n"
    assert not rig.feed(samples[300:400]).mismatched.any()


@pytest.mark.emulator
def test_a_pico_recovers_from_a_reset_a_stray_ctrl_c_and_being_plugged_in_again(
    make_chip, plugged_in, lisa, samples, monkeypatch, tmp_path, slow_port
):
    files = compile_model(lisa, "rp2040", [AGENT_MODULE]).files
    chip = make_chip({f"lib/{path}": content for path, content in files.items()})
    run_briefly, reset_button = chip.run_briefly, queue.Queue()

    def run_with_reset_button():
        if not reset_button.empty():
            chip.device.hard_reset()
            reset_button.get()
            reset_button.task_done()
        run_briefly()

    chip.run_briefly = run_with_reset_button
    monkeypatch.setattr(link, "FIRST_RETRY_S", 0.25)
    port = tmp_path / "port"
    with plugged_in(chip) as device:
        port.symlink_to(device)
        rig = Rig(open_target(str(port)), lisa, installed=True)
        steps = [rig.feed(samples[:2])]
        reset_button.put("press")
        reset_button.join()
        steps.append(rig.feed(samples[2:4]))
        rig.target._send(b"\x03")
        steps += [rig.feed(samples[4:6]), rig.feed(samples[6:8])]
        assert rig.restarts == 2
        port.unlink()
    chip.device.hard_reset()
    with plugged_in(chip) as device, rig.target:
        port.symlink_to(device)
        steps.append(rig.feed(samples[8:10]))
    assert rig.restarts == 3
    np.testing.assert_array_equal(
        np.vstack([each.outputs for each in steps]), Engine(lisa).feed(samples[:10])
    )


@contextmanager
def not_a_board(says):
    """A pty that answers the first bytes that it gets with `says`, or with None hangs up."""
    far_end, near_end = os.openpty()

    def answer():
        os.read(far_end, 100)
        os.close(far_end) if says is None else os.write(far_end, says)

    thread = threading.Thread(target=answer)
    thread.start()
    try:
        yield os.ttyname(near_end)
    finally:
        thread.join()
        os.close(near_end)
        if says is not None:
            os.close(far_end)


@pytest.mark.parametrize(
    ("says", "shown"),
    [(b"", "Nothing was received"), (b"$GPGGA,1235\r\n", r"b'$GPGGA,1235\r\n'"), (None, "was unplugged")],
)
def test_a_silent_or_unplugged_board_gives_an_error_that_shows_what_came(cli, monkeypatch, says, shown):
    monkeypatch.setattr(SerialBoard, "timeout_s", 0.7)
    with not_a_board(says) as port:
        code, out, err = cli("flash", "--port", port, "--detector", "lisa")
    assert (code, out) == (1, "")
    assert port in err and shown in err and "Check the cable" in err


def test_a_board_that_falls_silent_midway_gives_an_error_that_shows_what_came(rig, samples):
    rig.target._send = lambda data: None
    rig.target._launch = lambda folder, source: None
    rig.target.timeout_s = 0.3
    with pytest.raises(BoardError, match=r"silent for 0.3 s. The last bytes received: b'.*#AY"):
        rig.feed(samples[:5])


def test_another_protocol_version_is_named(rig, monkeypatch):
    monkeypatch.setattr(frame, "PROTOCOL_VERSION", 2)
    with pytest.raises(PumpwatchError, match="speaks protocol 1, and this pumpwatch speaks 2"):
        rig.begin()


@pytest.mark.parametrize(
    ("kind", "payload"),
    [
        (99, b""),
        (frame.STEP, b"odd"),
        (frame.RESTORE_PART, struct.pack("<I", 10**6) + b"1234"),
        (frame.READ_STATE, b""),
    ],
)
def test_the_agent_refuses_a_malformed_request_and_carries_on(rig, samples, kind, payload):
    with pytest.raises(BoardError, match="refused"):
        rig._link.request(kind, payload)
    assert_each_sample_counted_once(rig, samples[:5])
