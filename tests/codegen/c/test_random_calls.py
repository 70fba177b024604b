"""`Watch`'s own logic is written twice. The same random calls must give the same results in both."""

import ast
import random
from binascii import crc32
from pathlib import Path

import pytest

from pumpwatch import codes
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.linking.runtime import memory_words
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from support import c_watch

FORMAT_2 = Path(__file__).parents[2] / "stored/format-2"
QUESTIONS = ("active", "active_priority", "unacknowledged", "held_back", "reminders", "silenced", "check")
REPORTS = ("status", "alarms", "score", "risk", "priority", "confidence")
SETTINGS = ("pause", "switch_off", "switch_on", "set_sensitivity", "set_ceiling", "shift_time_of_day")

# It gives each call the result that C gives. Buffers are named by their place in `files`.
ON_MICROPYTHON = """
from binascii import crc32
from pumpwatch import Watch, model
watch = Watch(model)
files = [bytearray(watch.snapshot_bytes), bytearray(watch.learned_bytes), open("stored", "rb").read()]
REFUSALS = {"torn": 4, "foreign": 5, "stale": 6, "damaged": 7}
def call(name, *arguments):
    if name == "flip":
        watch._arena[arguments[0]] ^= arguments[1]
        return 0
    if name == "crc":
        return crc32(watch._arena) ^ crc32(files[0]) ^ crc32(files[1])
    if name == "check":
        return 0 if watch.check() else 7
    is_stored = name in ("snapshot", "save_learned", "restore", "resume", "load_learned")
    try:
        result = getattr(watch, name)(*((files[arguments[0]],) + arguments[1:] if is_stored else arguments))
    except ValueError as error:
        return REFUSALS.get(str(error).split(":")[0], 8)
    return 0 if is_stored else result or 0
for line in open("calls"):
    print(call(*eval(line)))
"""


def random_calls(rng, model, count):
    now, level, basal = 0, 140, 80
    for _ in range(count):
        now = max(now + rng.choices([5, 0, 2, 15, 40, -60], [200, 2, 3, 4, 1, 1])[0], 0)
        if rng.random() < 0.03:
            level, basal = rng.choice([60, 120, 120, 200, 270, 330, 400, -1]), rng.choice([80, 80, 80, 0, -1])
        level += rng.randint(-3, 6) * (0 < level < 400)
        doses = rng.choices([(0, 0), (4000, 40), (700, 0)], [60, 1, 1])[0]
        yield "step", now, level, basal, *doses, rng.choices([0, 1, 2, 4, 8, 16], [300, 2, 1, 1, 2, 1])[0]
        alarms = rng.choice([0, 1, 2, 124, 127, 128, -1])
        others = [
            ("acknowledge", alarms),
            ("acknowledge", 127),
            ("pause", alarms, rng.choice([-1, 0, 30, 1441])),
            ("switch_off", alarms),
            ("switch_on", 127),
            ("set_sensitivity", alarms, rng.randrange(5)),
            ("set_ceiling", rng.choice([0, 350, 400, 2**31 - 1])),
            ("shift_time_of_day", rng.choice([-360, 60, 2000, -(2**31)])),
            ("flip", rng.randrange(memory_words(model)), 1 << rng.randrange(30)),
            ("snapshot", 0),
            ("save_learned", 1),
            ("load_learned", rng.randrange(3)),
            ("restore", rng.randrange(2), now + rng.choice([0, 0, 2000])),
        ]
        rare = [("flip", rng.randrange(memory_words(model)), 5), ("resume", 2), ("reset",)]
        while rng.random() < 0.2:
            yield rng.choice(rare if rng.random() < 0.02 else others)
        yield from [(rng.choice(QUESTIONS),), ("reason", alarms), ("crc",)]
        yield from ((name, rng.randrange(len(model.detectors))) for name in ("status", rng.choice(REPORTS)))


def on_c(watch, calls, sizes, stored):
    files = [*map(bytearray, sizes), stored]
    for name, *arguments in calls:
        if name == "flip":
            watch.state[arguments[0]] ^= arguments[1]
            yield 0
        elif name == "crc":
            yield crc32(watch.state) ^ crc32(files[0]) ^ crc32(files[1])
        else:
            is_stored = name in ("snapshot", "save_learned", "restore", "resume", "load_learned")
            result = getattr(watch, name)(
                *([files[arguments[0]], *arguments[1:]] if is_stored else arguments)
            )
            yield 0 if name in ("acknowledge", "reset") else result


@pytest.mark.parametrize(("detectors", "guard"), [("all", False), (["pca_spe", "lisa"], True)])
def test_random_calls_give_the_same_results_and_the_same_state(unix, tmp_path, detectors, guard):
    model = assemble(load_bundle(FORMAT_2 / "bundle.pwb"), detectors, guard)
    calls, stored = (
        list(random_calls(random.Random(7), model, 3000)),
        (FORMAT_2 / "snapshot.bin").read_bytes(),
    )
    files = {"calls": "\n".join(map(repr, calls)).encode(), "stored": stored}
    unix.put_files(compile_model(model, unix.board).files | files)
    theirs = list(map(ast.literal_eval, unix.execute(ON_MICROPYTHON, timeout_s=120).split()))
    sizes = 4 * model.arena_words + 12, 4 * model.learned_words + 12
    ours = list(on_c(c_watch.CWatch(model, tmp_path), calls, sizes, stored))
    assert [(call, a, b) for call, a, b in zip(calls, ours, theirs, strict=True) if a != b][:3] == []

    def results(*names):
        return {result for call, result in zip(calls, ours, strict=True) if call[0] in names}

    assert results("status") >= {codes.JUDGING, codes.STATE_REPAIRED, codes.STATE_LOST, codes.NO_INSULIN}
    assert results("reason") >= {
        codes.REASON_LASTING_HIGH,
        codes.REASON_READINGS_LOST,
        codes.REASON_NO_DELIVERY,
    }
    assert results(*SETTINGS) == {c_watch.OK, c_watch.BAD_SETTING}
    assert results("check", "snapshot", "restore") >= {c_watch.OK, c_watch.DAMAGED, c_watch.STALE}
