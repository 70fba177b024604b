"""Runs a model's device code on the host, many samples at a time."""

import copy
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumpwatch import codes
from pumpwatch.alarms.words import OUT_UNACKNOWLEDGED
from pumpwatch.inputs import clock, sample, settings, signals
from pumpwatch.storage.snapshot import SNAPSHOT_FORMAT, SNAPSHOT_MAGIC
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.stage import Stage
from pumpwatch_codegen.model import Model
from pumpwatch_host.jit import compiled_loop
from pumpwatch_host.traces.trace import ROW_MARKS, Trace

Words = NDArray[np.int32]

CHUNK_ROWS = 8192
MU_PER_U = 1000
SIGNAL_SCALE = 1000
FOUR_CENTURIES_MIN = 146_097 * 24 * 60


def to_samples(trace: Trace, signal_names: Sequence[str] = ()) -> Words:
    """Return a row of `Watch.step`'s six arguments for each row of `trace`; -1 is a missing reading.

    With `signal_names`, four words for the extra signals follow.
    """

    def whole(values: NDArray[Any], missing: int = 0) -> NDArray[Any]:
        return np.clip(np.nan_to_num(np.rint(values), nan=missing), sample.UNKNOWN, sample.INPUT_MAX)

    samples = np.empty((len(trace), sample.IN_WORDS), np.int32)
    minutes = trace.minutes
    # Dates that were shifted to before 1970 keep their time of day.
    samples[:, sample.IN_MINUTES] = (minutes + FOUR_CENTURIES_MIN * (minutes < 0).any()) & sample.MINUTES_MASK
    samples[:, sample.IN_GLUCOSE_MGDL] = whole(trace.glucose_mgdl, sample.UNKNOWN)
    samples[:, sample.IN_BASAL_MU] = whole(trace.basal_u * MU_PER_U, sample.UNKNOWN)
    samples[:, sample.IN_BOLUS_MU] = whole(trace.bolus_u * MU_PER_U)
    samples[:, sample.IN_CARBS_G] = whole(trace.carbs_g)
    samples[:, sample.IN_FLAGS] = np.where(trace.set_change, codes.SET_CHANGE, 0)
    for name in ROW_MARKS:
        if (rows := getattr(trace, name)) is not None:
            samples[rows, sample.IN_FLAGS] |= getattr(codes, name.upper())
    return np.hstack([samples, _signal_words(trace, signal_names)]) if signal_names else samples


def _signal_words(trace: Trace, names: Sequence[str]) -> Words:
    words = np.full((len(trace), signals.SIGNALS), codes.NO_SIGNAL, np.int32)
    for slot, name in enumerate(names):
        if name not in trace.signals:
            raise PumpwatchError(
                f"{trace.name} lacks the signal {name}, which a detector reads. Add a column signal_{name}, "
                "or choose another detector."
            )
        values = np.clip(np.rint(trace.signals[name] * SIGNAL_SCALE), -signals.SIGNAL_MAX, signals.SIGNAL_MAX)
        words[:, slot] = np.nan_to_num(values, nan=codes.NO_SIGNAL)
    return words


class Engine:
    """The host's twin of `Watch`: the same kernels over the same arena."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.arena = np.zeros(model.arena_words, np.int32)

    def feed(self, samples: Words) -> Words:
        """Step through `samples`, and return for each the words that `model.output_names` lists."""
        outputs = np.empty((len(samples), self.model.output_words), np.int32)
        for start, chunk in self.feed_in_chunks(samples):
            outputs[start : start + len(chunk)] = chunk
        return outputs

    def feed_in_chunks(self, samples: Words) -> Iterator[tuple[int, Words]]:
        """As `feed`, in bounded memory: yields each chunk's first row and its outputs."""
        if len(samples) and np.shape(samples)[1] != self.model.input_words:
            raise PumpwatchError(
                f"this model takes samples of {self.model.input_words} words. Make them with "
                f"to_samples(trace, {list(self.model.signals)})."
            )
        for start in range(0, len(samples), CHUNK_ROWS):
            yield start, self._run(np.array(samples[start : start + CHUNK_ROWS], np.int32, order="C"))

    def acknowledge(self, alarms: int) -> None:
        """As `Watch.acknowledge`."""
        if self.model.has_guard:
            self._buffer(self.model.episodes, "out")[OUT_UNACKNOWLEDGED] &= ~alarms

    def configure(self, setting: int, alarms: int, value: int) -> None:
        """As `Watch`'s settings, by the numbers in `pumpwatch.inputs.settings`."""
        is_followed = self.model.has_scorer if setting == settings.SENSITIVITY else self.model.has_guard
        if not is_followed or not settings.configure(self._buffer("settings", "out"), setting, alarms, value):
            raise PumpwatchError("the setting is out of range, or no detector of this model follows it.")

    def copy(self) -> "Engine":
        """An engine that goes on from this one's state, and leaves it as it is."""
        twin = copy.copy(self)
        twin.arena = self.arena.copy()
        return twin

    def snapshot(self) -> bytes:
        """What `Watch.snapshot` would write after the same samples."""
        body = SNAPSHOT_MAGIC + bytes([SNAPSHOT_FORMAT]) + self.model.checksum
        body += self.arena.astype("<i4").tobytes()
        return body + zlib.crc32(body).to_bytes(4, "little")

    def _buffer(self, stage: str, name: str) -> NDArray[Any]:
        if (stage, name) in self.model.tables:
            return self.model.tables[stage, name]
        return self.arena[self.model.regions[stage, name].span].view(self.model.stages[stage].arguments[name])

    def _run(self, samples: Words) -> Words:
        # No stage reads a later one, so each can run through all the ticks before the next begins.
        cleaner = self.model.stages["sample"]
        ticks = np.empty((len(samples) * clock.LONGEST_BRIDGED_TICKS, cleaner.out_words), np.int32)
        last_ticks = np.empty(len(samples), np.int64)
        out, state = self._buffer("sample", "out"), self._buffer("sample", "state")
        compiled_loop(cleaner.step)(ticks, last_ticks, out, samples, state)
        outputs = np.hstack(list(self.run_after({"sample": ticks[: last_ticks[-1] + 1]}).values()))
        return outputs if len(outputs) == len(samples) else outputs[last_ticks]

    def run_after(self, given: Mapping[str, Words]) -> dict[str, Words]:
        """Take the outputs of the first stages as `given`, a row a tick, and add those of the others."""
        outs = dict(given)
        for name, stage in self.model.stages.items():
            if name in given:
                continue
            sources = self.model.sources(name)
            buffers = [
                outs[sources[key]] if key in sources else self._buffer(name, key) for key in stage.arguments
            ]
            outs[name] = np.empty((len(outs["sample"]), stage.out_words), np.int32)
            loop = compiled_loop(stage.step, frozenset(sources), self.model.between_ticks)
            loop(outs[name], name in self.model.detectors, outs["sample"], *buffers)
        return outs


def run_stage(stage: Stage, trace: Trace, is_detector: bool = False) -> Words:
    """Return `stage`'s output after each row of `trace`, from a cold start."""
    model = Model({stage.name: stage}) if is_detector else Model({}, [stage])
    span = model.regions[model.name_of(stage), "out"].span
    return np.ascontiguousarray(Engine(model).feed(to_samples(trace, model.signals))[:, span])
