"""`Watch.snapshot` and `Watch.restore` on real MicroPython, with the heap locked."""

import ast

import numpy as np
import pytest

from pumpwatch import frame
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import BoardError
from pumpwatch_host.engine import Engine

PROGRAM = """\
import micropython
from pumpwatch import SnapshotRefused, Watch, model
watch = Watch(model)
buffer = bytearray(watch.snapshot_bytes)
with open({source!r}, 'rb') as file:
    file.readinto(buffer)
samples = {samples!r}
micropython.heap_lock()
watch.restore(buffer, samples[0][0])
micropython.heap_unlock()
for sample in samples:
    watch.step(*sample)
micropython.heap_lock()
watch.snapshot(buffer)
micropython.heap_unlock()
with open('saved', 'wb') as file:
    file.write(buffer)
print(buffer.hex())
"""

REFUSALS = """\
from pumpwatch import SnapshotRefused, Watch, model
watch = Watch(model)
watch.step(7, 123)
before, after = bytearray(watch.snapshot_bytes), bytearray(watch.snapshot_bytes)
watch.snapshot(before)
good, foreign = open('good', 'rb').read(), open('foreign', 'rb').read()
def reason(snapshot, minutes={now}):
    try:
        watch.restore(snapshot, minutes)
    except SnapshotRefused as error:
        watch.snapshot(after)
        return str(error).split(':')[0] if after == before else 'changed the state'
    return 'restored'
def flipped(at):
    return good[:at] + bytes([good[at] ^ 1]) + good[at + 1:]
places = list(range(8, len(good), {stride})) + [len(good) - 1]
print({{
    'cut short': {{reason(good[:at]) for at in [0, 5] + places}},
    'half old': {{reason(good[:at] + before[at:]) for at in places if at > 100}},
    'bit flipped': {{reason(flipped(at)) for at in places}},
    'another model': reason(foreign),
    'another format': reason(flipped(3)),
    'a day and a minute old': reason(good, {now} + 1441),
    'from the future': reason(good, {now} - 1),
    'of unknown age': reason(good, None),
    'a day old': reason(good, {now} + 1440),
}})
"""


def snapshot_after(model, samples):
    engine = Engine(model)
    engine.feed(samples)
    return engine.snapshot()


def test_a_run_restored_after_a_reboot_equals_the_uninterrupted_one(target, lisa, samples):
    model = assemble(None, "all") if target.name == "unix" else lisa
    target.put_files(
        {**compile_model(model, target.board).files, "history": snapshot_after(model, samples[:-30])}
    )
    target.execute(PROGRAM.format(source="history", samples=samples[-30:-15].tolist()))
    printed = target.execute(PROGRAM.format(source="saved", samples=samples[-15:].tolist()))
    assert bytes.fromhex(printed) == snapshot_after(model, samples)


def test_torn_stale_and_foreign_snapshots_are_refused_and_change_nothing(target, lisa, other_bundle, samples):
    snapshots = {
        "good": snapshot_after(lisa, samples),
        "foreign": snapshot_after(assemble(other_bundle, "lisa"), samples),
    }
    target.put_files({**compile_model(lisa, target.board).files, **snapshots})
    program = REFUSALS.format(now=samples[-1, 0], stride=1 if target.name == "unix" else 500)
    assert ast.literal_eval(target.execute(program)) == {
        "cut short": {"torn"},
        "half old": {"torn"},
        "bit flipped": {"torn"},
        "another model": "foreign",
        "another format": "foreign",
        "a day and a minute old": "stale",
        "from the future": "stale",
        "of unknown age": "stale",
        "a day old": "restored",
    }


def test_the_agent_refuses_a_foreign_or_incomplete_snapshot(rig, other_bundle, samples):
    with pytest.raises(BoardError, match="foreign"):
        rig._link.request(frame.RESTORE_BEGIN, snapshot_after(assemble(other_bundle, "lisa"), samples)[:8])
    snapshot = snapshot_after(rig.model, samples)
    rig._link.request(frame.RESTORE_BEGIN, snapshot[:8])
    rig._link.request(frame.RESTORE_PART, bytes(4) + snapshot[8:108])
    with pytest.raises(BoardError, match="torn"):
        rig._link.request(frame.RESTORE_END, snapshot[-4:])
    assert not np.any(rig.state())
