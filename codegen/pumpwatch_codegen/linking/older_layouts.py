"""The state as formats 1 and 2 laid it out, and what to copy where so that their snapshots restore whole."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

from pumpwatch.alarms import meals, words
from pumpwatch.detectors.evidence import FAULTS
from pumpwatch.detectors.report import REPORT_WORDS
from pumpwatch.storage.snapshot import OVERHEAD_BYTES
from pumpwatch_codegen.linking.model import LEARNED, WORD_BYTES, Model

# Format 2's `fused` ran these stages, in this order, and then its alarm logic.
FUSED_STAGES = ("quality", "guard", "summary", "fused_networks", "fused_thresholds")
GUARD_WORDS = {"out": 2, "state": 36}


class Layout(NamedTuple):
    """As `storage/snapshot.py` reads it."""

    checksum: bytes
    snapshot_bytes: int
    clock_at: int
    moves: tuple[tuple[int, int, int], ...]


class _Run(NamedTuple):
    """Words of an older buffer, and the words of today's arena at which they now start."""

    words: int
    places: tuple[int, ...]


class _OlderStage(NamedTuple):
    detector: str | None
    buffers: dict[str, list[_Run]]
    tables: list[bytes]


def snapshot_layouts(model: Model) -> list[Layout]:
    """The model's own layout, and then any other that a release gave to the same detectors."""
    size = model.arena_words * WORD_BYTES
    own = Layout(model.checksum, size + OVERHEAD_BYTES, model.layout["CLOCK_AT"], ((0, 0, size),))
    was_released = model.bundle_format == 2 or (model.bundle_format == 1 and not model.has_guard)
    older = _released_layout(model) if was_released else own
    return [own] if older.checksum == own.checksum else [own, older]


def _released_layout(model: Model) -> Layout:
    stages = list(_released_stages(model))
    buffers = [(stage, "out") for stage in stages]
    others = [(stage, name) for stage in stages for name in stage.buffers if name != "out"]
    buffers += sorted(others, key=lambda buffer: buffer[1] == LEARNED)

    sizes = [sum(run.words for run in stage.buffers[name]) for stage, name in buffers]
    starts = [sum(sizes[:place]) for place in range(len(sizes))]
    reports = {stage.detector: start for stage, start in zip(stages, starts, strict=False) if stage.detector}
    clock_at = starts[len(stages)]
    learned = sum(size for size, (_, name) in zip(sizes, buffers, strict=True) if name == LEARNED)
    constants = (tuple(reports), tuple(reports.values()), clock_at, tuple(sizes), *[learned][: learned > 0])
    content = repr(constants).encode() + b"".join(table for stage in stages for table in stage.tables)

    moves: list[tuple[int, int, int]] = []
    # An agent computes a snapshot's CRC from the moves that follow on from each other, so these come last.
    second_copies: list[tuple[int, int, int]] = []
    start = 0
    for run in (run for stage, name in buffers for run in stage.buffers[name]):
        place, *other_places = run.places
        if moves and moves[-1][1] + moves[-1][2] == place:
            moves[-1] = (*moves[-1][:2], moves[-1][2] + run.words)
        else:
            moves.append((start, place, run.words))
        second_copies += [(start, other, run.words) for other in other_places]
        start += run.words
    moves += second_copies
    in_bytes = tuple((WORD_BYTES * start, WORD_BYTES * to, WORD_BYTES * size) for start, to, size in moves)
    checksum = zlib.crc32(content).to_bytes(4, "little")
    return Layout(checksum, start * WORD_BYTES + OVERHEAD_BYTES, clock_at, in_bytes)


def _released_stages(model: Model) -> Iterator[_OlderStage]:
    yield _older_stage(model, "sample")
    published = {name: model.stages[model.scorers.get(name, name)] for name in model.detectors}
    if "fused" in published and published["fused"].is_scorer:
        yield from (_older_stage(model, name) for name in FUSED_STAGES)
        yield _older_alarm_logic(model)
        del published["fused"]
    for name, stage in list(Model(published).stages.items())[1:]:
        if name in published:
            yield _older_stage(model, model.scorers.get(name, name), name)
        else:
            yield _older_stage(model, model.name_of(stage))


def _older_stage(model: Model, name: str, detector: str | None = None) -> _OlderStage:
    stage = model.stages[name]
    sizes = {region.name: region.words for region in model.regions.values() if region.stage == name}
    tables = [table.tobytes() for table in stage.packed_tables.values()]
    if stage.released:
        sizes, tables = dict(stage.released.words), list(stage.released.tables)
    elif name == "guard":
        sizes = GUARD_WORDS
    buffers = {key: [_Run(size, (model.regions[name, key].start,))] for key, size in sizes.items()}
    return _OlderStage(detector, buffers, tables)


def _older_alarm_logic(model: Model) -> _OlderStage:
    """Its words now lie in three stages."""
    episodes = model.episodes
    report, out = model.regions["fused", "out"].start, model.regions[episodes, "out"].start
    state = model.regions[episodes, "state"].start
    meal_timers = model.regions[model.sources(episodes)["meals"], "state"].start
    buffers = {
        "out": [
            _Run(REPORT_WORDS, (report,)),
            _Run(words.OUT_MARGIN, (out,)),
            _Run(FAULTS, (out + words.OUT_MARGIN, report + REPORT_WORDS)),
        ],
        "state": [
            _Run(words.UNANSWERED, (state,)),
            _Run(1, (meal_timers + meals.AFTER_SUSPEND,)),
            _Run(words.BACK_OFF - words.UNANSWERED, (state + words.UNANSWERED,)),
        ],
    }
    return _OlderStage("fused", buffers, [model.tables[episodes, "params"].tobytes()])
