"""Runs main.py on MicroPython's unix port, with stand-ins for `machine` and `time`.

Each time that the program sleeps, this prints the hardware's state and reads what happens next, as JSON.
"""

import json
import os
import sys

TICKS_PERIOD = 1 << 30
BUTTON = 13
state = {"pins": {}, "sent": "", "renames": 0}
world = {"now_ms": TICKS_PERIOD - 60000, "received": b"", "pressed": sys.argv[1:] == ["pressed"]}


class Pin:
    IN, OUT, PULL_UP = range(3)

    def __init__(self, number, mode=None, pull=None, value=None):
        self.number, self.pull = number, pull
        if value is not None:
            self.value(value)

    def value(self, *level):
        if level:
            state["pins"][str(self.number)] = bool(level[0])
        return self.number == BUTTON and self.pull == Pin.PULL_UP and not world["pressed"]

    def off(self):
        self.value(0)


class UART:
    def __init__(self, *_, **__):
        pass

    def any(self):
        return len(world["received"])

    def read(self, count):
        data, world["received"] = world["received"][:count], world["received"][count:]
        return data

    def write(self, data):
        state["sent"] += data.decode()


class WDT:
    def __init__(self, timeout):
        pass

    def feed(self):
        pass


class Machine:
    Pin, UART, WDT = Pin, UART, WDT


class Files:
    def rename(self, old, new):
        os.rename(old, new)  # noqa: PTH104
        state["renames"] += 1


class Time:
    def ticks_ms(self):
        return world["now_ms"] % TICKS_PERIOD

    def ticks_diff(self, later, earlier):
        return (later - earlier + TICKS_PERIOD // 2) % TICKS_PERIOD - TICKS_PERIOD // 2

    def sleep_ms(self, duration_ms):
        print(json.dumps(state))
        state["sent"] = ""
        event = json.loads(sys.stdin.readline())
        if event.get("ctrl_c"):
            raise KeyboardInterrupt
        world["now_ms"] += event.get("wait_ms", duration_ms)
        world["received"] += bytes(event.get("received", []))
        world["pressed"] = event.get("pressed", world["pressed"])


sys.path.insert(0, "lib")
sys.modules.update({"machine": Machine, "time": Time(), "os": Files()})
try:
    __import__("main")
except BaseException as error:
    state["ended"] = repr(error)
    print(json.dumps(state))
