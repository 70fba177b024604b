# ruff: noqa: PTH104, PTH123
"""pumpwatch on a Pico: readings in over UART, an alarm out on a pin, and state that survives a reboot.

In:  minutes,glucose_mgdl,basal_mu,bolus_mu,carbs_g,flags[,signal...]*CRC    (-1 for an unknown value)
Out: minutes,alarms,status,unacknowledged*CRC

CRC is the CRC-32 of what precedes the `*`, as 8 hex digits. A damaged line gets no reply. The sender repeats
a line until it has the reply, and only then sends the next. If a line begins with `+`, its reply goes on with
samples_since_boot, the active priority, and a reason for each alarm. docs/firmware.md has the details.
"""

import os
import struct
import time
from binascii import crc32

from machine import UART, WDT, Pin

from pumpwatch import (
    BAD_TIME,
    JUDGING,
    NEW_SENSOR,
    NO_SIGNAL,
    SET_CHANGE,
    STATE_LOST,
    STATE_REPAIRED,
    SnapshotRefused,
    Watch,
    model,
)

SNAPSHOT_FILE = "watch.snapshot"
LEARNED_FILE = "watch.learned"
# This program's own state follows the snapshot in its file, so that one rename replaces both.
TRAILER = "<I6i"
TRAILER_BYTES = struct.calcsize(TRAILER) + 4  # with its CRC

SENSOR_CEILING_MGDL = 400  # the highest reading that your sensor shows; send this for HIGH
SAVE_EVERY_MIN = 4  # every 5-minute reading, even an early one, but not every 1-minute reading
SAVE_LEARNED_EVERY_MIN = 6 * 60
OVERDUE_MS = 11 * 60 * 1000  # two readings have not come
BACKFILL_MS = 45 * 1000  # live readings are further apart than this
CHECK_EVERY_MS = 60 * 1000
POLL_MS = 25
PRESS_POLLS = 2  # a shorter pulse is noise
LINE_MAX_BYTES = 160
ARGUMENTS = 6
ALARM_KINDS = 7
NOTHING_LEARNED_BYTES = 12


def checksum(text: bytes) -> bytes:
    return f"{crc32(text):08x}".encode()


def parse(line: bytes, signals: int) -> "list[int] | None":
    text, _, given = line.strip().rpartition(b"*")
    if given.lower() != checksum(text):
        return None
    fields = text.split(b",")
    try:
        sample = [int(field) for field in fields[:ARGUMENTS]]
        sample += [int(field) if field else NO_SIGNAL for field in fields[ARGUMENTS:]]
    except ValueError:
        return None
    return sample if ARGUMENTS <= len(sample) <= ARGUMENTS + signals else None


def write_file(name: str, content: "bytearray | memoryview") -> None:
    try:
        with open(name + ".new", "wb") as file:
            file.write(content)
        os.rename(name + ".new", name)  # atomic: a power cut leaves the old file or the new
    except OSError as error:
        print("cannot save", name, error)  # a full disk must not stop the alarms


def read_trailer() -> "tuple[int, ...]":
    """Return what `Monitor.save` put after the snapshot, or the values for a first boot."""
    try:
        with open(SNAPSHOT_FILE, "rb") as file:
            file.seek(-TRAILER_BYTES, 2)
            trailer = file.read()
        if len(trailer) == TRAILER_BYTES and trailer[-4:] == struct.pack("<I", crc32(trailer[:-4])):
            return struct.unpack(TRAILER, trailer[:-4])
    except OSError:
        pass
    return 0, 0, BAD_TIME, 0, -1, 0, 0


class Monitor:
    """A `Watch`, its files and its two output pins."""

    def __init__(self, judging_pin: Pin) -> None:
        trailer = read_trailer()
        self.last_line_crc = trailer[0]
        self.last_reply = trailer[1:4]
        self.newest_min = trailer[4]  # the time of the last sample that the watch believed, or -1
        self.latched = trailer[5]  # unacknowledged alarms that the watch does not keep track of
        self.shown = trailer[6]  # the alarms for which the pin is high
        self.judging_pin = judging_pin
        self.alarm_pin = Pin(15, Pin.OUT, value=1 if self.shown else 0)
        self.saved_min = -1
        self.quiet_ms = 0  # since the watch last got a sample
        self.unchecked_ms = 0
        self.samples_since_boot = 0

        self.watch = Watch(model)
        self.watch.self_test()
        self.learns = self.watch.learned_bytes > NOTHING_LEARNED_BYTES
        self.buffer = bytearray(self.watch.snapshot_bytes + TRAILER_BYTES)
        if not self.load():
            self.latched = self.shown  # a new model does not silence the old one's alarm
        self.show_alarms()

    def load(self) -> bool:
        """Resume from the snapshot and return True. Failing that, take up what another model has learned."""
        is_resumed = self.read_files()
        if self.watch.has_guard:  # last, since a snapshot holds the settings that it was taken with
            self.watch.set_ceiling(SENSOR_CEILING_MGDL)
        return is_resumed

    def read_files(self) -> bool:
        try:
            with open(SNAPSHOT_FILE, "rb") as file:
                file.readinto(self.buffer)
            self.watch.resume(self.buffer)
            return True
        except (OSError, SnapshotRefused) as error:
            print("starting without a snapshot:", error)
        if self.learns:
            try:
                with open(LEARNED_FILE, "rb") as file:
                    self.watch.load_learned(file.read())
            except (OSError, SnapshotRefused) as error:
                print("starting with nothing learned:", error)
        return False

    def save(self) -> None:
        alarms, status, replied = self.last_reply
        numbers = alarms, status, replied, self.newest_min, self.latched, self.unacknowledged()
        trailer = struct.pack(TRAILER, self.last_line_crc, *numbers)
        try:
            self.watch.snapshot(self.buffer)
        except SnapshotRefused as error:
            print("keeping the last snapshot:", error)
            return
        self.buffer[-TRAILER_BYTES:] = trailer + struct.pack("<I", crc32(trailer))
        write_file(SNAPSHOT_FILE, self.buffer)

    def save_learned(self) -> None:
        try:
            size = self.watch.save_learned(self.buffer)
        except SnapshotRefused as error:
            print("keeping what was learned before:", error)
            return
        write_file(LEARNED_FILE, memoryview(self.buffer)[:size])

    def unacknowledged(self) -> int:
        return self.latched | (self.watch.unacknowledged() if self.watch.has_guard else 0)

    def show_alarms(self) -> None:
        self.shown = self.unacknowledged()
        self.alarm_pin.value(self.shown != 0)

    def acknowledge(self) -> None:
        if alarms := self.unacknowledged():
            self.watch.acknowledge(alarms)
            self.latched = 0
            self.show_alarms()
            self.save()

    def pass_time(self, elapsed_ms: int) -> None:
        # A sum of short intervals, since ticks_ms() wraps after 12 days and ticks_diff() fails after 6.
        self.quiet_ms = min(self.quiet_ms + elapsed_ms, OVERDUE_MS)
        if self.quiet_ms == OVERDUE_MS:
            self.judging_pin.off()
        self.unchecked_ms += elapsed_ms
        if self.unchecked_ms >= CHECK_EVERY_MS:
            self.unchecked_ms = 0
            # A damaged table raises, and the watchdog's reboot reads it from flash again.
            if not self.watch.check():
                self.load()

    def reply(self, sample: "list[int]", says_more: bool) -> bytes:
        self.samples_since_boot += 1
        watch, numbers = self.watch, [sample[0]]
        numbers.extend(self.answer(sample))
        if says_more:
            numbers += [self.samples_since_boot, watch.active_priority() if watch.has_guard else 0]
            numbers += [watch.reason(1 << kind) for kind in range(ALARM_KINDS) if numbers[1] >> kind & 1]
        text = ",".join(str(number) for number in numbers).encode()
        return text + b"*" + checksum(text) + b"\n"

    def answer(self, sample: "list[int]") -> "tuple[int, ...]":
        """Return the alarms, the status and the unacknowledged alarms with which to reply to `sample`."""
        line_crc = crc32(repr(sample).encode())
        if line_crc == self.last_line_crc:  # the reply was lost
            return self.last_reply
        minutes = sample[0]
        is_old = minutes <= self.newest_min
        # The watch would take two old readings in a row for a clock that has been set back.
        if is_old and self.quiet_ms < BACKFILL_MS:
            return 0, BAD_TIME, self.unacknowledged()

        before = self.unacknowledged()
        alarms, status = self.step(sample)
        reply = alarms, status, self.unacknowledged()
        if status != BAD_TIME:
            self.newest_min = minutes
        elif is_old or self.newest_min < 0:
            return reply  # the watch ignored it, so there is nothing to save
        self.last_line_crc, self.last_reply = line_crc, reply
        bolus_mu, carbs_g, flags = sample[3:ARGUMENTS]
        is_event = bolus_mu > 0 or carbs_g > 0 or max(flags, 0) & (SET_CHANGE | NEW_SENSOR)
        if alarms or is_event or self.unacknowledged() != before or self.is_save_due(minutes):
            self.save()
            period = minutes // SAVE_LEARNED_EVERY_MIN
            if self.learns and period != self.saved_min // SAVE_LEARNED_EVERY_MIN:
                self.save_learned()
            self.saved_min = minutes
        return reply

    def is_save_due(self, minutes: int) -> bool:
        return self.saved_min < 0 or abs(minutes - self.saved_min) >= SAVE_EVERY_MIN

    def step(self, sample: "list[int]") -> "tuple[int, int]":
        watch = self.watch
        arguments: list = sample[:ARGUMENTS]
        arguments.append(sample[ARGUMENTS:])
        alarms, status = watch.step(*arguments), watch.status()
        if status == STATE_LOST and self.load():  # the snapshot has the history that the watch has lost
            alarms = watch.step(*arguments)
            status = BAD_TIME if watch.status() == BAD_TIME else STATE_REPAIRED
        elif status == STATE_LOST:
            self.latched |= self.shown
        # Only detectors that are under the alarm system keep their alarms active.
        self.latched |= alarms & ~self.unacknowledged()
        self.show_alarms()
        self.judging_pin.value(status == JUDGING)
        self.quiet_ms = 0
        return alarms, status


def run(monitor: Monitor) -> None:
    uart = UART(0, 115200, tx=Pin(0), rx=Pin(1))
    # To ground, with a pull-up: on the RP2350, an input with a pull-down can latch high (erratum E9).
    button = Pin(13, Pin.IN, Pin.PULL_UP)
    pressed_polls = PRESS_POLLS + 1  # a button that is stuck down acknowledges nothing
    watchdog = WDT(timeout=8000)
    unfinished = b""
    then_ms = time.ticks_ms()
    while True:
        watchdog.feed()
        now_ms = time.ticks_ms()
        monitor.pass_time(time.ticks_diff(now_ms, then_ms))
        then_ms = now_ms

        pressed_polls = 0 if button.value() else min(pressed_polls + 1, PRESS_POLLS + 1)
        if pressed_polls == PRESS_POLLS:
            monitor.acknowledge()

        # Only what has arrived is read, so that noise on the line cannot starve the watchdog.
        if waiting := uart.any():
            lines = (unfinished + (uart.read(waiting) or b"")).split(b"\n")
            unfinished = lines.pop()[-LINE_MAX_BYTES:]
            for line in lines:
                if sample := parse(line, len(monitor.watch.signals)):
                    # The reply follows the save: the sender is quiet until then, and a flash write can
                    # drop UART bytes.
                    uart.write(monitor.reply(sample, line.strip().startswith(b"+")))
        time.sleep_ms(POLL_MS)


def main() -> None:
    judging_pin = Pin(14, Pin.OUT, value=0)  # while this is low, the absence of an alarm means nothing
    try:
        run(Monitor(judging_pin))
    finally:
        judging_pin.off()  # a pin keeps its level after Ctrl-C or an exception


main()
