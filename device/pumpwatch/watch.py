"""The one object that firmware sees.

Methods with a large frame are native: as bytecode they would try the heap first. The rest are bytecode,
which is smaller.
"""

import sys
from array import array

from pumpwatch.detectors.fused import OUT_ACTIVE, OUT_HELD_BACK, OUT_REMINDER, OUT_UNACKNOWLEDGED
from pumpwatch.detectors.report import (
    OUT_ALARM,
    OUT_CONFIDENCE,
    OUT_PRIORITY,
    OUT_RISK,
    OUT_SCORE,
    OUT_STATUS,
)
from pumpwatch.inputs.clock import LAST_CALL_MIN, MINUTES_MASK, STARTED
from pumpwatch.inputs.known_samples import SELF_TEST_SAMPLES, known_sample
from pumpwatch.inputs.sample import (
    IN_BASAL_MU,
    IN_BOLUS_MU,
    IN_CARBS_G,
    IN_FLAGS,
    IN_GLUCOSE_MGDL,
    IN_MINUTES,
    IN_WORDS,
    INPUT_MAX,
    UNKNOWN,
)
from pumpwatch.storage.checksum import crc_add, crc_begin, crc_matches
from pumpwatch.storage.snapshot import (
    LEARNED_TAG,
    OVERHEAD_BYTES,
    STATE_AT,
    SnapshotRefused,
    check_snapshot,
    copy_bytes,
    small_int_at,
    write_snapshot,
)
from pumpwatch.viper import Any, micropython, ptr8, ptr32

MODEL_FORMAT = 2
SNAPSHOT_MAX_AGE_MIN = 24 * 60


class ModelRefused(ValueError):
    """The model is corrupt, or was built for another runtime."""


@micropython.viper
def _misalignment(table: ptr8) -> int:
    return int(table) & 3


@micropython.viper
def _zero(words: ptr32, count: int):
    for word in range(count):
        words[word] = 0


@micropython.native
def _whole(value: Any, most: int, beyond: int) -> int:
    """Return `value` as an int from 0 to `most`, `beyond` if it is larger, and else `UNKNOWN`."""
    kind = type(value)
    if (kind is int or kind is float or kind is bool) and value >= 0:
        return int(value) if value < most or (kind is int and value == most) else beyond
    return UNKNOWN


def _check_model(model: Any) -> None:
    if getattr(model, "FORMAT", None) != MODEL_FORMAT:
        raise ModelRefused("the model's format is not this runtime's: install both from one build")
    for name in model.MODULES:
        if getattr(sys.modules.get(name), "CODE_ID", None) != model.CODE_ID:
            raise ModelRefused("%s is from another build than the model: install one whole build" % name)
    crc_begin()
    parts = model.DETECTORS, model.REPORTS, model.CLOCK_AT, model.STATE_WORDS, model.LEARNED
    layout = repr(parts if model.LEARNED else parts[:-1]).encode()
    crc_add(layout, 0, len(layout))
    for table in model.TABLES:
        crc_add(table, 0, len(table))
    if not crc_matches(model.CHECKSUM, 0):
        raise ModelRefused("the model fails its checksum: install the build again")


class Watch:
    """Scores one person's samples with the detectors of `model`. All memory is taken here.

    The methods that take `detector` (an index into `detectors`) describe the last step.
    """

    def __init__(self, model: Any) -> None:
        _check_model(model)
        self.detectors = model.DETECTORS
        self._model = model
        self._advance = model.advance
        self._reports = model.REPORTS
        self._words = sum(model.STATE_WORDS)
        self.snapshot_bytes = 4 * self._words + OVERHEAD_BYTES
        # The guard comes with `fused`, which is then the first detector and the only one that learns.
        self.has_guard = model.LEARNED > 0
        self.learned_bytes = 4 * model.LEARNED + OVERHEAD_BYTES

        # Built from a range, since a buffer of zeros would need the memory twice.
        self._arena = array("i", range(self._words))
        _zero(self._arena, self._words)
        self._inputs = array("i", range(IN_WORDS))
        self._state = []
        start = 0
        for words in model.STATE_WORDS:
            self._state.append(memoryview(self._arena)[start : start + words])
            start += words
        # Frozen bytes may lie anywhere in flash, and ARMv6-M faults on an unaligned load.
        self._tables = [bytearray(table) if _misalignment(table) else table for table in model.TABLES]

    @micropython.native
    def step(
        self,
        minutes: int,
        glucose_mgdl: "int | None",
        basal_mu: int = 0,
        bolus_mu: int = 0,
        carbs_g: int = 0,
        flags: int = 0,
    ) -> int:
        """Take one sample and return the bits of the alarms that it raises. No data makes it raise."""
        inputs = self._inputs
        inputs[IN_MINUTES] = _whole(minutes, MINUTES_MASK, UNKNOWN)
        inputs[IN_GLUCOSE_MGDL] = _whole(glucose_mgdl, INPUT_MAX, UNKNOWN)
        inputs[IN_BASAL_MU] = _whole(basal_mu, INPUT_MAX, INPUT_MAX)
        inputs[IN_BOLUS_MU] = _whole(bolus_mu, INPUT_MAX, INPUT_MAX)
        inputs[IN_CARBS_G] = _whole(carbs_g, INPUT_MAX, INPUT_MAX)
        inputs[IN_FLAGS] = _whole(flags, INPUT_MAX, UNKNOWN)
        while self._advance(inputs, self._state, self._tables):
            pass
        alarms = 0
        for report in self._reports:
            alarms |= self._arena[report + OUT_ALARM]
        return alarms

    def status(self, detector: int = 0) -> int:
        """`JUDGING`, or why the absence of an alarm means nothing."""
        return self._arena[self._reports[detector] + OUT_STATUS]

    def alarms(self, detector: int = 0) -> int:
        return self._arena[self._reports[detector] + OUT_ALARM]

    def score(self, detector: int = 0) -> int:
        """The evidence for a fault, on the detector's own scale."""
        return self._arena[self._reports[detector] + OUT_SCORE]

    def risk(self, detector: int = 0) -> int:
        """0, `RISK_LOW` or `RISK_HIGH`. Unlike an alarm, it lasts as long as the evidence."""
        return self._arena[self._reports[detector] + OUT_RISK]

    def priority(self, detector: int = 0) -> int:
        """How urgent the alarm is, or 0 without one."""
        return self._arena[self._reports[detector] + OUT_PRIORITY]

    def confidence(self, detector: int = 0) -> int:
        """How sure the alarm is, in percent; 0 without one, or where the method gives none."""
        return self._arena[self._reports[detector] + OUT_CONFIDENCE]

    def active(self) -> int:
        """The alarms that have rung and whose evidence lasts, acknowledged or not."""
        return self._lasting(OUT_ACTIVE)

    def unacknowledged(self) -> int:
        """The active alarms that have not been acknowledged since they last rang."""
        return self._lasting(OUT_UNACKNOWLEDGED)

    def held_back(self) -> int:
        """The pump alarms that wait on a doubt about the sensor, or after a suspend."""
        return self._lasting(OUT_HELD_BACK)

    def reminders(self) -> int:
        """Those alarms of the last step that have rung before in the same episode."""
        return self._lasting(OUT_REMINDER) & self.alarms()

    def acknowledge(self, alarms: int) -> None:
        """Record that the person has seen `alarms`. While its evidence lasts, `INFUSION` rings again."""
        if self.has_guard:
            self._arena[self._reports[0] + OUT_UNACKNOWLEDGED] &= ~alarms

    def _lasting(self, word: int) -> int:
        if not self.has_guard:
            # Zero would say that all is well.
            raise ValueError("this build keeps no alarm active: check has_guard")
        return self._arena[self._reports[0] + word]

    def self_test(self) -> None:
        """Run known samples, and raise `ModelRefused` unless every word is right. It resets the watch."""
        self.reset()
        crc_begin()
        for number in range(SELF_TEST_SAMPLES):
            known_sample(self._inputs, number)
            self.step(*self._inputs)
            crc_add(self._arena, 0, 4 * self._model.OUTPUT_WORDS)
        crc_add(self._arena, 0, 4 * self._words)
        self.reset()
        if not crc_matches(self._model.KNOWN_ANSWER, 0):
            raise ModelRefused("the self-test gave a wrong answer: install the build again")

    def reset(self) -> None:
        """Forget everything, as for a new person."""
        _zero(self._arena, self._words)

    def snapshot(self, buffer: bytearray) -> int:
        """Write the state into the start of `buffer`, and return its size, `snapshot_bytes`."""
        write_snapshot(buffer, self._model.CHECKSUM, self._arena, 0, self.snapshot_bytes)
        return self.snapshot_bytes

    @micropython.native
    def restore(self, buffer: "bytes | bytearray", minutes: int) -> None:
        """Take up the state in `buffer`, given the time now, or raise `SnapshotRefused`."""
        check_snapshot(buffer, self._model.CHECKSUM, self.snapshot_bytes)
        now = _whole(minutes, MINUTES_MASK, UNKNOWN)
        clock_at = STATE_AT + 4 * self._model.CLOCK_AT
        age_min = (now - small_int_at(buffer, clock_at + 4 * LAST_CALL_MIN)) & MINUTES_MASK
        if buffer[clock_at + 4 * STARTED] and (now == UNKNOWN or age_min > SNAPSHOT_MAX_AGE_MIN):
            raise SnapshotRefused("stale: the snapshot is over a day old, or from the future")
        copy_bytes(self._arena, 0, buffer, STATE_AT, 4 * self._words)

    def resume(self, buffer: "bytes | bytearray") -> None:
        """As `restore`, whatever the snapshot's age. The next samples' times show how long ago it was."""
        check_snapshot(buffer, self._model.CHECKSUM, self.snapshot_bytes)
        copy_bytes(self._arena, 0, buffer, STATE_AT, 4 * self._words)

    def save_learned(self, buffer: bytearray) -> int:
        """Write what is known of the person into `buffer`, and return its size, `learned_bytes`."""
        start = self.snapshot_bytes - self.learned_bytes
        write_snapshot(buffer, LEARNED_TAG, self._arena, start, self.learned_bytes)
        return self.learned_bytes

    def load_learned(self, buffer: "bytes | bytearray") -> None:
        """Take up what `save_learned` wrote, under this model or another, or raise `SnapshotRefused`."""
        size = self.learned_bytes
        check_snapshot(buffer, LEARNED_TAG, size)
        copy_bytes(self._arena, self.snapshot_bytes - size, buffer, STATE_AT, size - OVERHEAD_BYTES)
