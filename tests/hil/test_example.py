import time
from pathlib import Path

import pytest

from pumpwatch import codes
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_hil.flash_image import mounted
from pumpwatch_host.engine import Engine

EXAMPLE = Path(__file__).parents[2] / "examples" / "main.py"
ALARM_PIN, JUDGING_PIN, BUTTON_PIN = 15, 14, 13


@pytest.mark.emulator
def test_the_example_alarms_on_its_pin_across_a_reboot_and_feeds_the_watchdog(make_chip, lisa, samples):
    alarm_word = lisa.output_names.index("lisa.alarm")
    row = Engine(lisa).feed(samples)[:, alarm_word].nonzero()[0][-1]
    host = Engine(lisa)
    host.feed(samples[: row - 2])
    files = {f"lib/{path}": content for path, content in compile_model(lisa).files.items()}
    main = EXAMPLE.read_bytes().replace(b"11 * 60 * 1000", b"15 * 1000")  # minutes take too long to emulate
    chip = make_chip(files | {"main.py": main, "watch.snapshot": host.snapshot()})
    mcu, replies, bites = chip.mcu, bytearray(), []
    mcu.uart[0].on_byte = replies.append
    mcu.watchdog.on_watchdog_trigger = lambda: bites.append(mcu.clock.nanos)

    def run_until(condition):
        deadline_s = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline_s, bytes(chip.from_board)
            chip.run_briefly()

    def wait(seconds):
        end_ns = mcu.clock.nanos + seconds * 1e9
        run_until(lambda: mcu.clock.nanos > end_ns)

    def send(line):
        for byte in line:
            mcu.uart[0].feed_byte(byte)

    def exchange(sample):
        replies.clear()
        send(",".join(map(str, sample)).encode() + b"\r\n")
        run_until(lambda: replies.endswith(b"\n"))
        return [int(field) for field in replies.split(b",")]

    def pins():
        return mcu.gpio[ALARM_PIN].output_value, mcu.gpio[JUDGING_PIN].output_value

    run_until(lambda: mcu.watchdog.timer.enable)
    send(b"not,a,sample\n")
    wait(1)
    assert pins() == (False, False)
    assert exchange(samples[row - 2]) == [0, codes.JUDGING]

    chip.device.hard_reset()
    mcu.watchdog.timer.enable = False
    run_until(lambda: mcu.watchdog.timer.enable)
    assert exchange(samples[row - 1]) == [0, codes.JUDGING]
    assert pins() == (False, True)
    assert exchange(samples[row]) == [codes.INFUSION, codes.JUDGING]
    assert pins() == (True, True)
    host.feed(samples[row - 2 : row + 1])
    with mounted(bytearray(chip.filesystem)) as filesystem, filesystem.open("watch.snapshot", "rb") as file:
        assert file.read() == host.snapshot()

    wait(10)
    assert mcu.watchdog.timer.enable and not bites
    mcu.gpio[BUTTON_PIN].set_input_value(True)
    wait(1)
    assert pins() == (False, True)
    wait(5)
    assert pins() == (False, False)
