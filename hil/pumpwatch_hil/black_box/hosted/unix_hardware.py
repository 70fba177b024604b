# ruff: noqa: PTH123
"""Runs main.py on MicroPython's unix port, with a Pico's littlefs and stand-ins for `machine` and `time`.

`board.py` describes what this reads and prints.
"""

import os
import sys

import vfs

BLOCK_BYTES = 4096
PAGE_BYTES = 256
COUNT_BLOCKS, TELL_BLOCK_BYTES, ERASE_BLOCK = 4, 5, 6
TICKS_PERIOD = 1 << 30
BUTTON_PIN = 13


class World:
    now_ms = until_ms = 0
    reboot_ms: "int | None" = None
    is_button_down = False
    received = b""


def report(*words: object) -> None:
    print("\n!" + " ".join(map(str, words)))


def pass_time(duration_ms: int) -> None:
    end_ms = World.now_ms + duration_ms
    while end_ms > World.until_ms:
        report("idle")
        words = sys.stdin.readline().split()
        if not words:
            sys.exit()
        World.until_ms += int(words[0])
        World.is_button_down = words[1] == "1"
        World.received += bytes.fromhex("".join(words[2:]))
    World.now_ms = end_ms
    if World.reboot_ms is not None and end_ms > World.reboot_ms:
        sys.exit("the watchdog was not fed")


class Flash:
    def __init__(self) -> None:
        with open("flash.img", "rb") as file:
            self.data = bytearray(file.read())

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        at = block * BLOCK_BYTES + offset
        buffer[:] = memoryview(self.data)[at : at + len(buffer)]

    def writeblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        at = block * BLOCK_BYTES + offset
        self.data[at : at + len(buffer)] = buffer
        for page in range(0, len(buffer), PAGE_BYTES):
            report("program", at + page, buffer[page : page + PAGE_BYTES].hex())

    def ioctl(self, request: int, block: int) -> int:
        if request == ERASE_BLOCK:
            self.data[block * BLOCK_BYTES : (block + 1) * BLOCK_BYTES] = b"\xff" * BLOCK_BYTES
            report("erase", block * BLOCK_BYTES, BLOCK_BYTES)
        return {COUNT_BLOCKS: len(self.data) // BLOCK_BYTES, TELL_BLOCK_BYTES: BLOCK_BYTES}.get(request, 0)


class Pin:
    IN, OUT, PULL_UP, PULL_DOWN = range(4)

    def __init__(self, number: int, mode: int = -1, pull: int = -1, value: int = 0) -> None:
        self.number, self.level = number, 1 if pull == Pin.PULL_UP else value

    def value(self, *level: object) -> int:
        if level:
            self.level = int(bool(level[0]))
        return 0 if self.number == BUTTON_PIN and World.is_button_down else self.level

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


class UART:
    def __init__(self, *_: object, **__: object) -> None:
        pass

    def any(self) -> int:
        if not World.received:
            pass_time(1)  # so that time passes for a program that never sleeps
        return len(World.received)

    def read(self, count: "int | None" = None) -> "bytes | None":
        count = self.any() if count is None else min(count, self.any())
        data, World.received = World.received[:count], World.received[count:]
        return data or None

    def readline(self) -> "bytes | None":
        self.any()
        return self.read(World.received.find(b"\n") + 1 or None)

    def write(self, data: "bytes | str") -> int:
        report("uart", (data.encode() if isinstance(data, str) else bytes(data)).hex())
        return len(data)


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        self.timeout_ms = timeout
        self.feed()

    def feed(self) -> None:
        World.reboot_ms = World.now_ms + self.timeout_ms


class Machine:
    Pin, UART, WDT = Pin, UART, WDT

    def reset(self) -> None:
        sys.exit("machine.reset()")


class Time:
    def ticks_ms(self) -> int:
        return World.now_ms % TICKS_PERIOD

    def ticks_add(self, ticks: int, more: int) -> int:
        return (ticks + more) % TICKS_PERIOD

    def ticks_diff(self, later: int, earlier: int) -> int:
        return (later - earlier + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2

    def sleep_ms(self, duration_ms: int) -> None:
        pass_time(duration_ms)

    def sleep(self, seconds: float) -> None:
        pass_time(int(1000 * seconds))


filesystem = vfs.VfsLfs2(Flash(), progsize=PAGE_BYTES)
vfs.umount("/")
vfs.mount(filesystem, "/")
os.chdir("/")
sys.path[:] = ["", "/lib"]
sys.modules.update({"machine": Machine(), "time": Time()})  # type: ignore[dict-item]
with open("main.py") as main:
    exec(compile(main.read(), "main.py", "exec"), {"__name__": "__main__"})
