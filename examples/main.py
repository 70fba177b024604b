# ruff: noqa: PTH104, PTH123
"""pumpwatch on a Pico: readings in over UART, an alarm out on a pin, and state that survives a reboot.

Each line in is `minutes,glucose_mgdl,basal_mu,bolus_mu,carbs_g,flags`, with -1 for a missing reading.
Each line out is `alarm bits,status`.
"""

import os
import time

from machine import UART, WDT, Pin

from pumpwatch import JUDGING, SnapshotRefused, Watch, model

SNAPSHOT = "watch.snapshot"
STALE_MS = 11 * 60 * 1000  # two readings are overdue

uart = UART(0, 115200, tx=Pin(0), rx=Pin(1), timeout=100, timeout_char=100)
alarm_pin = Pin(15, Pin.OUT, value=0)  # high from an alarm until the button is pressed
judging_pin = Pin(14, Pin.OUT, value=0)  # while this is low, the absence of an alarm means nothing
button = Pin(13, Pin.IN, Pin.PULL_DOWN)

watch = Watch(model)
buffer = bytearray(watch.snapshot_bytes)


def restore(minutes: int) -> None:
    try:
        with open(SNAPSHOT, "rb") as file:
            file.readinto(buffer)
        watch.restore(buffer, minutes)
    except (OSError, SnapshotRefused) as error:
        print("starting cold:", error)


def save() -> None:
    watch.snapshot(buffer)
    try:
        with open(SNAPSHOT + ".new", "wb") as file:
            file.write(buffer)
        os.rename(SNAPSHOT + ".new", SNAPSHOT)  # atomic: a power cut leaves the old one or the new
    except OSError as error:
        print("cannot save:", error)  # a full disk must not stop the alarms


def read_sample() -> "list[int] | None":
    line = uart.readline(80)
    if not line or not line.endswith(b"\n"):
        return None
    try:
        sample = [int(field) for field in line.split(b",")]
    except ValueError:
        return None
    return sample if len(sample) == 6 and sample[0] >= 0 else None


watchdog = WDT(timeout=8000)
is_restored = False
heard_ms = time.ticks_ms()
while True:
    watchdog.feed()
    if button():
        alarm_pin.off()
    if time.ticks_diff(time.ticks_ms(), heard_ms) > STALE_MS:
        judging_pin.off()
    if not uart.any():
        time.sleep_ms(100)
    elif sample := read_sample():
        if not is_restored:
            restore(sample[0])  # only now is the time known, and with it the snapshot's age
            is_restored = True
        alarms = watch.step(*sample)
        if alarms:
            alarm_pin.on()
        judging_pin(watch.status() == JUDGING)
        heard_ms = time.ticks_ms()
        save()
        uart.write(f"{alarms},{watch.status()}\n")
