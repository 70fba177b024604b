"""examples/main.py: each situation on the unix port with stand-in hardware, and once on the emulated Pico."""

import json
import os
import re
import shutil
import subprocess
import time
import zlib
from functools import cache
from pathlib import Path

import pytest

from pumpwatch.codes import BAD_TIME, INFUSION, JUDGING
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_hil.flash_image import mounted
from pumpwatch_hil.self_test import known_samples
from pumpwatch_hil.targets import unix
from pumpwatch_host.engine import Engine

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/main.py"
ALARM_PIN, JUDGING_PIN, BUTTON_PIN = 15, 14, 13
MINUTE_MS = 60 * 1000
WATCHDOG_TICKS_PER_S = 2_000_000


def sealed(numbers):
    text = ",".join(map(str, numbers)).encode()
    return b"%s*%08x\n" % (text, zlib.crc32(text))


def unsealed(line):
    numbers = [int(field) for field in line.partition(b"*")[0].split(b",")]
    assert line == sealed(numbers)
    return numbers


class Story:
    """A build, and a person whose glucose rises until `alarming`, the first sample to raise `infusion`."""

    def __init__(self, model):
        self.model = model
        self.samples = known_samples().tolist()
        rise = len(self.samples) - 36
        last_min = self.samples[-1][0]
        self.samples += [[last_min + 5 * row, 330 + row, 600, 0, 0, 0] for row in range(1, 80)]
        alarms = Engine(model).feed(self.samples)[:, model.output_names.index(f"{model.detectors[0]}.alarm")]
        self.row = rise + int((alarms[rise:] & INFUSION).nonzero()[0][0])
        self.calm, self.alarming, self.next = self.samples[self.row - 1 : self.row + 2]

    def engine_before(self, row):
        engine = Engine(self.model)
        engine.feed(self.samples[:row])
        return engine


@cache
def story_of(name):
    if name == "format-1":
        (bundle,) = (ROOT / "tests/stored/format-1").glob("*.pwb")
        return Story(assemble(load_bundle(bundle), "fused"))
    return Story(assemble(None, name))


class Board:
    def __init__(self, folder):
        self.folder, self.process = folder, None
        self.snapshot, self.learned = folder / "watch.snapshot", folder / "watch.learned"
        shutil.copy(EXAMPLE, folder)

    def install(self, model):
        (self.folder / "lib/pumpwatch").mkdir(parents=True, exist_ok=True)
        for path, content in compile_model(model, "unix").files.items():
            (self.folder / "lib" / path).write_bytes(content)

    def power_off(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
            self.process = None

    def boot(self, *arguments):
        self.power_off()
        self.process = subprocess.Popen(
            [unix.find_micropython(), Path(__file__).with_name("example_hardware.py"), *arguments],
            cwd=self.folder,
            env=os.environ | {"MICROPYPATH": str(self.folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.printed = ""
        self._listen()

    def _listen(self):
        while not (line := self.process.stdout.readline().decode()).startswith("{"):
            assert line, self.printed
            self.printed += line
        self.state = json.loads(line)

    def poll(self, **event):
        self.process.stdin.write(json.dumps(event).encode() + b"\n")
        self.process.stdin.flush()
        self._listen()
        assert event.get("ctrl_c") or "ended" not in self.state, self.state
        return self.state["sent"].encode()

    def send(self, sample, after_ms=5 * MINUTE_MS):
        """Return the reply's alarms, status and unacknowledged alarms."""
        minutes, *reply = unsealed(self.poll(received=list(sealed(sample)), wait_ms=after_ms))
        assert minutes == sample[0]
        return reply

    def press(self, polls=3):
        for is_pressed in [False] + [True] * polls + [False]:
            self.poll(pressed=is_pressed)

    @property
    def alarm(self):
        return self.state["pins"].get(str(ALARM_PIN), False)

    @property
    def judging(self):
        return self.state["pins"].get(str(JUDGING_PIN), False)


@pytest.fixture(params=["fused", "lisa", "format-1"])
def story(request):
    return story_of(request.param)


with_guard = pytest.mark.parametrize("story", ["fused"], indirect=True)


@pytest.fixture
def board(story, tmp_path):
    """Booted from a bare snapshot, as the host writes them, of the moment before `story.calm`."""
    board = Board(tmp_path)
    board.install(story.model)
    board.snapshot.write_bytes(story.engine_before(story.row - 1).snapshot())
    board.boot()
    yield board
    board.power_off()


@pytest.fixture
def ringing(board, story):
    assert not board.send(story.calm)[0] & INFUSION
    alarms, status, unacknowledged = board.send(story.alarming)
    assert alarms & unacknowledged & INFUSION and status == JUDGING and board.alarm
    return board


def test_the_alarm_pin_stays_high_across_reboots_until_the_button_is_pressed(ringing, story):
    ringing.boot()
    assert ringing.alarm and not ringing.judging
    assert ringing.send(story.next)[2] & INFUSION and ringing.alarm and ringing.judging
    ringing.press(polls=1)
    assert ringing.alarm
    ringing.press()
    assert not ringing.alarm
    ringing.boot()
    assert not ringing.alarm


def test_a_button_that_is_stuck_down_acknowledges_nothing(ringing):
    ringing.boot("pressed")
    for _ in range(5):
        ringing.poll()
    assert ringing.alarm


@with_guard
def test_an_acknowledged_alarm_rings_again_while_glucose_stays_high(ringing, story):
    ringing.press()
    assert not ringing.alarm
    for sample in story.samples[story.row + 1 : story.row + 26]:
        alarms, _, unacknowledged = ringing.send(sample)
        if unacknowledged & INFUSION:
            break
    assert alarms & INFUSION and ringing.alarm


def test_the_alarm_of_a_second_detector_raises_the_pin_too(tmp_path):
    story, board = story_of("lisa"), Board(tmp_path)
    model = assemble(None, ["fused", "lisa"])
    engine = Engine(model)
    engine.feed(story.samples[: story.row - 1])
    board.install(model)
    board.snapshot.write_bytes(engine.snapshot())
    board.boot()
    board.send(story.calm)
    board.press()
    assert not board.alarm
    assert board.send(story.alarming)[2] & INFUSION and board.alarm
    board.power_off()


def test_a_resend_gets_the_same_reply_and_counts_once(board, story):
    board.send(story.calm)
    reply = board.send(story.alarming)
    assert reply[0] & INFUSION
    assert board.send(story.alarming, after_ms=1000) == reply
    board.send(story.samples[story.row - 9], after_ms=1000)
    assert board.send(story.alarming, after_ms=1000) == reply
    board.boot()
    assert board.send(story.alarming, after_ms=1000) == reply
    board.send(story.next)
    assert board.snapshot.read_bytes().startswith(story.engine_before(story.row + 2).snapshot())


@pytest.mark.parametrize("wait_ms", [1000, 4 * MINUTE_MS])
@pytest.mark.parametrize("count", [1, 12])
def test_backfilled_readings_after_a_reboot_leave_the_snapshot_alone(board, story, count, wait_ms):
    board.send(story.calm)
    saved = board.snapshot.read_bytes()
    board.boot()
    board.poll(wait_ms=wait_ms)
    for sample in story.samples[story.row - 20 :][:count]:
        assert board.send(sample, after_ms=100)[:2] == [0, BAD_TIME]
    assert board.snapshot.read_bytes() == saved and not board.judging
    assert board.send(story.alarming, after_ms=100)[:2] == [INFUSION, JUDGING]


def test_a_backfilled_reading_leaves_a_bare_snapshot_alone_too(board, story):
    saved = board.snapshot.read_bytes()
    assert board.send(story.samples[story.row - 20])[:2] == [0, BAD_TIME]
    assert board.snapshot.read_bytes() == saved
    assert board.send(story.calm)[1] == JUDGING


@pytest.mark.parametrize("shift_min", [-60, 3 * 24 * 60])
def test_a_clock_that_really_jumps_is_followed(board, story, shift_min):
    board.send(story.calm)
    statuses = [
        board.send([story.calm[0] + shift_min + 5 * row, 120 + row, 80, 0, 0, 0])[1] for row in range(4)
    ]
    assert BAD_TIME not in statuses[1:]


@with_guard
def test_a_damaged_line_gets_no_reply_and_changes_nothing(board, story):
    line = sealed(story.calm)
    flipped = [line[:at] + bytes([line[at] ^ 1]) + line[at + 1 :] for at in range(len(line) - 1)]
    dropped = [line[:at] + line[at + 1 :] for at in range(len(line) - 1)]
    others = [line.partition(b"*")[0] + b"\n", b"\n", b"\xff" * 500 + b"\n", sealed([1, 2]), sealed("abcdef")]
    for damaged in flipped + dropped + others:
        assert board.poll(received=list(damaged)) == b""
    assert board.state["renames"] == 0 and not board.judging
    *silences, reply = [board.poll(received=[byte]) for byte in line.upper().replace(b"\n", b"\r\n")]
    assert not any(silences) and unsealed(reply)[2] == JUDGING


@with_guard
@pytest.mark.parametrize("value", [-1, -7, 10**11])
def test_no_number_stops_the_program(board, story, value):
    for at in range(6):
        sample = story.samples[story.row + at].copy()
        sample[at] = value
        board.send(sample)
    board.boot()
    statuses = [board.send(sample)[1] for sample in story.samples[story.row + 6 :][:2]]
    assert statuses[-1] != BAD_TIME


@with_guard
def test_the_judging_pin_falls_when_readings_stop_and_stays_low_past_the_clocks_wrap(board, story):
    board.send(story.calm)
    board.send(story.calm, after_ms=10 * MINUTE_MS)
    assert board.judging
    board.send(story.calm, after_ms=MINUTE_MS)  # a sender that is stuck on one line
    for _ in range(4 * 26):
        assert not board.judging
        board.poll(wait_ms=6 * 60 * MINUTE_MS)
    board.send(story.alarming)
    assert board.judging
    board.send([story.next[0], -1, *story.next[2:]])
    assert not board.judging


@with_guard
def test_the_judging_pin_falls_when_the_program_ends(ringing):
    assert ringing.judging
    ringing.poll(ctrl_c=True)
    assert "KeyboardInterrupt" in ringing.state["ended"] and not ringing.judging and ringing.alarm


@with_guard
def test_a_build_that_fails_its_self_test_never_runs(ringing, story):
    source = compile_model(story.model, "unix").sources["pumpwatch/model.py"]
    (ringing.folder / "lib/pumpwatch/model.py").write_text(source + "KNOWN_ANSWER = b'else'\n")
    saved = ringing.snapshot.read_bytes()
    ringing.boot()
    assert "self-test gave a wrong answer" in ringing.state["ended"]
    assert ringing.alarm and not ringing.judging and ringing.snapshot.read_bytes() == saved


@with_guard
def test_a_new_model_keeps_the_alarm_and_what_was_learned(ringing, story, lisa):
    other_model = assemble(None, ["fused", "lisa"])
    learned = ringing.learned.read_bytes()
    assert any(learned[8:-4])
    ringing.install(lisa)  # a build that learns nothing leaves the file alone
    ringing.boot()
    ringing.send(story.next)
    assert ringing.alarm and ringing.learned.read_bytes() == learned

    ringing.install(other_model)
    ringing.boot()
    assert "another model" in ringing.printed and ringing.alarm
    sample = story.samples[story.row + 2]
    ringing.send(sample)
    host = Engine(other_model)
    host.arena[-other_model.learned_words :] = memoryview(learned[8:-4]).cast("i")
    host.feed([sample])
    assert ringing.snapshot.read_bytes().startswith(host.snapshot())
    ringing.press()
    assert not ringing.alarm


@with_guard
@pytest.mark.parametrize("kept_bytes", [0, 5, 100])
def test_torn_files_give_a_cold_start(ringing, story, kept_bytes):
    for file in (ringing.snapshot, ringing.learned):
        file.write_bytes(file.read_bytes()[:kept_bytes])
    ringing.boot()
    assert "without a snapshot" in ringing.printed and "nothing learned" in ringing.printed
    assert ringing.send(story.next)[1] not in (JUDGING, BAD_TIME)


@with_guard
def test_a_disk_that_takes_no_writes_does_not_stop_the_alarms(board, story):
    (board.folder / "watch.snapshot.new").mkdir()
    board.send(story.calm)
    assert board.send(story.alarming)[0] & INFUSION and board.alarm and "cannot save" in board.printed


@with_guard
def test_a_day_of_one_minute_readings_is_saved_every_four_minutes_and_a_bolus_at_once(board):
    board.snapshot.unlink()
    board.boot()
    for minutes in range(24 * 60):
        board.send([minutes, 110 + minutes % 7, 16, 0, 0, 0], after_ms=MINUTE_MS)
    board.press()
    assert board.state["renames"] == 24 * 60 // 4 + 4
    board.send([1440, 110, 16, 0, 0, 0])
    before = board.state["renames"]
    board.send([1441, 110, 16, 2000, 0, 0])
    assert board.state["renames"] == before + 1


def test_the_guides_lines_have_the_right_checksums():
    lines = re.findall(r"^(?:in|out): +(\S+)$", (ROOT / "docs/firmware.md").read_text("utf-8"), re.M)
    assert [len(unsealed(line.encode() + b"\n")) for line in lines] == [6, 4]


@pytest.mark.emulator
def test_the_example_alarms_on_its_pin_across_a_reboot_and_feeds_the_watchdog(make_chip):
    story = story_of("lisa")
    files = {f"lib/{path}": content for path, content in compile_model(story.model).files.items()}
    snapshot = story.engine_before(story.row).snapshot()
    chip = make_chip(files | {"main.py": EXAMPLE.read_bytes(), "watch.snapshot": snapshot})
    mcu, reply = chip.mcu, bytearray()
    mcu.uart[0].on_byte = reply.append
    mcu.gpio[BUTTON_PIN].set_input_value(True)

    def run_until(condition):
        deadline_s = time.monotonic() + 1200
        while not condition():
            assert time.monotonic() < deadline_s and b"Traceback" not in chip.from_board, chip.from_board
            chip.run_briefly()

    def wait(seconds):
        end_ns = mcu.clock.nanos + seconds * 1e9
        run_until(lambda: mcu.clock.nanos > end_ns)

    def exchange(sample):
        reply.clear()
        for byte in sealed(sample):
            mcu.uart[0].feed_byte(byte)
            wait(0.001)
        run_until(lambda: reply.endswith(b"\n"))
        return unsealed(bytes(reply))[1:]

    def pins():
        return tuple(
            mcu.gpio[pin].output_enable and mcu.gpio[pin].output_value for pin in (ALARM_PIN, JUDGING_PIN)
        )

    run_until(lambda: mcu.watchdog.timer.enable)
    assert pins() == (False, False) and mcu.gpio[BUTTON_PIN].pullup_enabled
    assert exchange(story.alarming) == [INFUSION, JUDGING, INFUSION]
    assert pins() == (True, True)
    with mounted(bytearray(chip.filesystem)) as filesystem, filesystem.open("watch.snapshot", "rb") as file:
        assert file.read().startswith(story.engine_before(story.row + 1).snapshot())

    flash_while_ringing = bytes(mcu.flash)

    wait(1)
    assert mcu.watchdog.timer.counter > 7.8 * WATCHDOG_TICKS_PER_S
    mcu.gpio[BUTTON_PIN].set_input_value(False)
    run_until(lambda: pins() == (False, True))

    # One boot is all that there is time to emulate in full, so go back to before the button was pressed.
    mcu.flash[:] = flash_while_ringing
    chip.device.hard_reset()
    assert pins() == (False, False)
    run_until(lambda: mcu.gpio[ALARM_PIN].output_enable)
    assert pins() == (True, False)
