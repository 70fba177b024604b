"""The one object that firmware sees.

Methods that run after construction are native: a large bytecode frame would try the heap first.
"""

from array import array

from pumpwatch.checksum import crc_add, crc_begin, crc_matches
from pumpwatch.report import OUT_ALARM, OUT_CONFIDENCE, OUT_PRIORITY, OUT_RISK, OUT_SCORE, OUT_STATUS
from pumpwatch.sample import (
    IN_BASAL_MU,
    IN_BOLUS_MU,
    IN_CARBS_G,
    IN_FLAGS,
    IN_GLUCOSE_MGDL,
    IN_MINUTES,
    IN_WORDS,
    INPUT_MAX,
    LAST_CALL_MIN,
    MINUTES_MASK,
    STARTED,
    UNKNOWN,
)
from pumpwatch.snapshot import (
    OVERHEAD_BYTES,
    STATE_AT,
    SnapshotRefused,
    check_snapshot,
    copy_bytes,
    small_int_at,
    write_snapshot,
)
from pumpwatch.viper import Any, micropython, ptr8, ptr32

MODEL_FORMAT = 1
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
    crc_begin()
    layout = repr((model.DETECTORS, model.REPORTS, model.CLOCK_AT, model.STATE_WORDS)).encode()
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

    @micropython.native
    def reset(self) -> None:
        """Forget everything, as for a new person."""
        _zero(self._arena, self._words)

    @micropython.native
    def snapshot(self, buffer: bytearray) -> int:
        """Write the state into the start of `buffer`, and return its size, `snapshot_bytes`."""
        write_snapshot(buffer, self._model.CHECKSUM, self._arena, self.snapshot_bytes)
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
