"""Calls each function of pumpwatch.h, and compares it with `Watch` and the host's engine."""

import pytest

from pumpwatch import INFUSION, REASON_SCORE, SnapshotRefused, Watch
from pumpwatch.inputs.clock import MINUTES_MASK
from pumpwatch_hil.self_test import known_samples
from pumpwatch_host.engine import Engine
from support.c_tools import model_of
from support.c_watch import (
    BUFFER_TOO_SMALL,
    FOREIGN,
    MODEL_CORRUPT,
    OK,
    SELF_TEST_FAILED,
    STALE,
    TORN,
    CWatch,
)
from support.checked import checked_module

REPORTS = ("status", "alarms", "score", "risk", "priority", "confidence")
LASTING = ("active", "unacknowledged", "held_back", "reminders")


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


def test_a_build_without_the_guard_has_no_active_alarms_and_no_settings(tmp_path):
    watch = CWatch(model_of("lisa"), tmp_path)
    watch.acknowledge(INFUSION)
    assert (watch.check(), watch.reason(INFUSION), watch.reason(0)) == (OK, REASON_SCORE, 0)
    assert not any(hasattr(watch.library, f"pumpwatch_{name}") for name in (*LASTING, "pause"))
