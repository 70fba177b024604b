"""Calls each function of pumpwatch.h, and compares it with `Watch` and the host's engine."""

import ctypes
import re

import pytest

from pumpwatch import INFUSION, SnapshotRefused, Watch
from pumpwatch.inputs.clock import MINUTES_MASK
from pumpwatch_codegen.c.compilers import Compiler
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.linking.runtime import memory_words
from pumpwatch_hil.self_test import known_samples
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.traces import read_trace
from support.c_tools import FORMAT_1, model_of, need
from support.checked import checked_module

OK, MODEL_CORRUPT, SELF_TEST_FAILED, BUFFER_TOO_SMALL, TORN, FOREIGN, STALE = range(7)
REPORTS = ("status", "alarms", "score", "risk", "priority", "confidence")
LASTING = ("active", "unacknowledged", "held_back", "reminders")


class CWatch:
    """`watch.name(...)` calls `pumpwatch_name(&watch, ...)`. A buffer is followed by its size."""

    def __init__(self, model, folder, change=lambda sources: sources):
        sources = change(library_sources(model))
        path = folder / "library.so"
        path.write_bytes(Compiler((need("cc"),)).link(sources, "-O0", "-shared", "-fPIC"))
        self.library = ctypes.CDLL(str(path))
        self.state = (ctypes.c_int32 * memory_words(model))(*[-1] * memory_words(model))
        self.words = model.arena_words
        self.init_result = getattr(self, re.search(r"init_\w+", sources["pumpwatch.h"])[0])()

    def __getattr__(self, name):
        def call(*arguments):
            if arguments and isinstance(arguments[0], bytes | bytearray):
                buffer = arguments[0] if isinstance(arguments[0], bytearray) else bytearray(arguments[0])
                view = (ctypes.c_uint8 * len(buffer)).from_buffer(buffer)
                arguments = view, ctypes.c_size_t(len(buffer)), *arguments[1:]
            return getattr(self.library, f"pumpwatch_{name}")(self.state, *arguments)

        return call

    def feed(self, samples):
        return [self.step(*row) for row in samples.tolist()]

    def saved(self):
        buffer = bytearray(4 * self.words + 12)
        assert self.snapshot(buffer) == OK
        return bytes(buffer)


@pytest.fixture(scope="module")
def model():
    return model_of(("fused", "lisa"))


@pytest.fixture(scope="module")
def loaded(model, tmp_path_factory):
    watch = CWatch(model, tmp_path_factory.mktemp("library"))
    assert watch.init_result == OK and not any(watch.state[: watch.words])
    return watch


@pytest.fixture
def watch(loaded):
    loaded.reset()
    return loaded


@pytest.fixture(scope="module")
def twin(model):
    return Watch(checked_module(model))


def test_every_report_equals_that_of_watch_through_an_alarm_and_its_reminder(watch, twin):
    watch.feed(history := known_samples()[:600])
    seen = set()
    for tick in range(1, 90):
        glucose_mgdl = 60 if tick == 80 else min(140 + 12 * tick, 380 + tick % 3)
        alarms = watch.step(int(history[-1, 0]) + 5 * tick, glucose_mgdl, 200, 0, 0, 0)
        if tick % 10 == 0:
            watch.acknowledge(INFUSION)
            assert watch.unacknowledged() & INFUSION == 0
        twin._arena[:] = type(twin._arena)("i", watch.state)
        assert alarms == twin.alarms(0) | twin.alarms(1)
        for name, *detector in [*((name, at) for name in REPORTS for at in (0, 1)), *zip(LASTING)]:
            assert getattr(watch, name)(*detector) == getattr(twin, name)(*detector), name
            seen.add(name if getattr(watch, name)(*detector) else None)
    assert seen >= {*REPORTS, *LASTING} - {"held_back"}


def test_a_detector_that_the_build_lacks_is_never_judging(watch):
    watch.feed(known_samples()[:400])
    assert {getattr(watch, name)(detector) for name in REPORTS for detector in (-1, 2, 2**31 - 1)} == {-1}


def test_a_snapshot_has_the_same_bytes_and_runs_on(watch, model):
    samples, engine = known_samples()[:500], Engine(model)
    engine.feed(samples[:450])
    assert watch.restore(engine.snapshot() + b"spare", int(samples[450, 0])) == OK
    watch.feed(samples[450:])
    engine.feed(samples[450:])
    assert watch.saved() == engine.snapshot()


def test_a_snapshot_is_refused_when_watch_refuses_it_and_nothing_changes(watch, twin):
    cold = watch.saved()
    watch.step(MINUTES_MASK - 10, 120, 80, 0, 0, 0)
    whole, now = watch.saved(), MINUTES_MASK - 5

    def flipped(at):
        return whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]

    cases = [(flipped(at), now) for at in (0, 2, 3, 4, 7, 8, len(whole) - 5, len(whole) - 1)]
    cases += [(whole[:size], now) for size in (0, 3, 11, 12, len(whole) - 1)]
    cases += [(whole, minutes) for minutes in (now, 1429, 1430, now - 6, -1, MINUTES_MASK + 1)]
    cases += [(cold, -1), (cold, 99999)]
    results = []
    for snapshot, minutes in cases:
        watch.reset()
        watch.step(7, 200, 80, 0, 0, 0)
        before, expected = watch.saved(), OK
        try:
            twin.restore(snapshot, minutes)
        except SnapshotRefused as refusal:
            expected = {"torn": TORN, "foreign": FOREIGN, "stale": STALE}[str(refusal).partition(":")[0]]
        results.append(watch.restore(snapshot, minutes))
        assert results[-1] == expected and watch.saved() == (snapshot if expected == OK else before)
        assert watch.resume(snapshot) == (OK if expected == STALE else expected)
        assert watch.saved() == (snapshot if expected in (OK, STALE) else before)
    assert set(results) == {OK, TORN, FOREIGN, STALE}


def test_a_buffer_that_is_too_small_is_left_alone(watch, twin):
    for write, size in ((watch.snapshot, twin.snapshot_bytes), (watch.save_learned, twin.learned_bytes)):
        buffer = bytearray(size - 1)
        assert write(buffer) == BUFFER_TOO_SMALL and not any(buffer)


def test_what_was_learned_passes_between_c_and_watch(watch, twin, model):
    watch.feed(known_samples()[:900])
    twin.resume(watch.saved())
    ours, theirs = bytearray(twin.learned_bytes), bytearray(twin.learned_bytes)
    twin.save_learned(theirs)
    assert watch.save_learned(ours) == OK and ours == theirs and any(ours[8:-4])
    snapshot = watch.saved()
    watch.reset()
    assert (watch.load_learned(snapshot), watch.load_learned(theirs[:-1])) == (FOREIGN, TORN)
    assert watch.resume(theirs) == FOREIGN and not any(watch.state[: watch.words])
    assert watch.load_learned(theirs) == OK
    assert (
        bytes(watch.state)[: 4 * watch.words]
        == bytes(4 * (model.arena_words - model.learned_words)) + theirs[8:-4]
    )


def test_the_self_test_passes_and_leaves_the_watch_reset(watch):
    watch.feed(known_samples()[:10])
    assert watch.self_test() == OK and not any(watch.state[: watch.words])


def changing(path, old, new):
    def change(sources):
        assert old in sources[path]
        return sources | {path: sources[path].replace(old, new, 1)}

    return change


def test_a_damaged_table_is_refused(tmp_path):
    change = changing("pumpwatch_tables.c", "12u, 288u", "13u, 288u")
    assert CWatch(model_of("lisa"), tmp_path, change).init_result == MODEL_CORRUPT


def test_wrong_arithmetic_fails_the_self_test(tmp_path):
    change = changing(
        "pumpwatch_arithmetic.h", "(uint32_t)dividend ^ flip", "((uint32_t)dividend + 1u) ^ flip"
    )
    watch = CWatch(model_of("lisa"), tmp_path, change)
    assert (watch.init_result, watch.self_test()) == (OK, SELF_TEST_FAILED)


def test_a_stored_format_1_snapshot_runs_on_and_the_build_has_no_active_alarms(tmp_path):
    model, samples = model_of("all", FORMAT_1 / "bundle.pwb"), to_samples(read_trace(FORMAT_1 / "trace.csv"))
    watch, engine = CWatch(model, tmp_path), Engine(model)
    assert watch.self_test() == OK
    assert watch.restore((FORMAT_1 / "snapshot.bin").read_bytes(), int(samples[700, 0])) == OK
    watch.feed(samples[700:])
    watch.acknowledge(INFUSION)
    engine.feed(samples)
    assert watch.saved() == engine.snapshot()
    assert not any(hasattr(watch.library, f"pumpwatch_{name}") for name in LASTING)
