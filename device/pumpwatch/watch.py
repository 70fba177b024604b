"""The one object that firmware sees.

`step` is native, for speed. The rest is bytecode, which is a fifth of the size, with small frames: one of
over 11 words would try the heap first.
"""

import sys
from array import array

from pumpwatch.alarms.words import (
    OUT_ACTIVE,
    OUT_ACTIVE_PRIORITY,
    OUT_HELD_BACK,
    OUT_REASON,
    OUT_REMINDER,
    OUT_UNACKNOWLEDGED,
    USUAL_REASONS,
)
from pumpwatch.codes import NO_SIGNAL, PRIORITY_HIGH, STATE_LOST
from pumpwatch.detectors.evidence import ALL_ALARMS
from pumpwatch.detectors.report import (
    OUT_ALARM,
    OUT_CONFIDENCE,
    OUT_PRIORITY,
    OUT_RISK,
    OUT_SCORE,
    OUT_STATUS,
)
from pumpwatch.inputs.clock import MINUTES_MASK
from pumpwatch.inputs.known_samples import SELF_TEST_SAMPLES, known_sample
from pumpwatch.inputs.sample import (
    IN_BASAL_MU,
    IN_BOLUS_MU,
    IN_CARBS_G,
    IN_FLAGS,
    IN_GLUCOSE_MGDL,
    IN_MINUTES,
    INPUT_MAX,
    OUT_ACCEPTED,
    UNKNOWN,
)
from pumpwatch.inputs.settings import CEILING, DAY_SHIFT, OUT_SILENCED, PAUSE, SENSITIVITY, SWITCH_OFF
from pumpwatch.inputs.signals import IN_SIGNAL, IN_WORDS, SIGNAL_MAX, SIGNALS
from pumpwatch.kernels.signature import SIGNATURE_WORDS
from pumpwatch.storage.checksum import crc_add, crc_begin, crc_matches
from pumpwatch.storage.integrity import INTACT
from pumpwatch.storage.snapshot import (
    LAYOUT_BYTES,
    LAYOUT_CHECKSUM,
    LAYOUT_CLOCK_AT,
    LAYOUT_MOVES,
    LEARNED_TAG,
    OVERHEAD_BYTES,
    STATE_AT,
    SnapshotRefused,
    check_snapshot,
    copy_bytes,
    find_layout,
    is_stale,
    take_moves,
    write_snapshot,
)
from pumpwatch.viper import Any, micropython, ptr8, ptr32

MODEL_FORMAT = 3
_SEQUENCES = (list, tuple, array, memoryview)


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


def _signal(value: Any) -> int:
    kind = type(value)
    if (kind is int or kind is float or kind is bool) and value > NO_SIGNAL:
        return int(max(-SIGNAL_MAX, min(value, SIGNAL_MAX)))
    return NO_SIGNAL


def _take_signals(inputs: Any, given: Any, wanted: int) -> None:
    at = 0
    # At most `SIGNALS` passes.
    while at < SIGNALS:
        inputs[IN_SIGNAL + at] = _signal(given[at]) if at < wanted and at < len(given) else NO_SIGNAL
        at += 1


def _is_small(value: Any) -> bool:
    """A kernel would take any other object for its address, and a huge int for its low bits."""
    return type(value) is int and -INPUT_MAX < value < INPUT_MAX


def _check_parts(parts: Any, checksum: bytes) -> None:
    crc_begin()
    for at in range(len(parts)):
        crc_add(parts[at], 0, len(parts[at]))
    if not crc_matches(checksum, 0):
        raise ModelRefused("the model fails its checksum: install the build again")


def _check_build(model: Any) -> None:
    if getattr(model, "FORMAT", None) != MODEL_FORMAT:
        raise ModelRefused("the model's format is not this runtime's: install both from one build")
    for name in model.MODULES:
        if getattr(sys.modules.get(name), "CODE_ID", None) != model.CODE_ID:
            raise ModelRefused("%s is from another build than the model: install one whole build" % name)
    constants = repr([getattr(model, name) for name in model.CONSTANTS]).encode()
    _check_parts([constants], model.CONSTANTS_CHECKSUM)


class Watch:
    """Scores one person's samples with the detectors of `model`. All memory is taken here.

    The methods that take `detector` (an index into `detectors`) describe the last step.
    """

    def __init__(self, model: Any) -> None:
        _check_build(model)
        self._model = model
        # Frozen bytes may lie anywhere in flash, and ARMv6-M faults on an unaligned load.
        self._tables = [bytearray(table) if _misalignment(table) else table for table in model.TABLES]
        self._plan = self._tables[-1]
        _check_parts(self._tables, model.TABLES_CHECKSUM)

        self.detectors = model.DETECTORS
        self.signals = model.SIGNALS
        self.has_guard = model.EPISODES_AT > 0
        self._words = sum(model.STATE_WORDS)
        self.snapshot_bytes = 4 * self._words + OVERHEAD_BYTES
        self.learned_bytes = 4 * model.LEARNED + OVERHEAD_BYTES
        # Built from a range, since a buffer of zeros would need the memory twice.
        self._arena = array("i", range(model.MEMORY_WORDS))
        self._scratch = array("i", range(SIGNATURE_WORDS))
        self._inputs = array("i", range(IN_WORDS))
        self._state = []
        start = 0
        for words in model.STATE_WORDS:
            self._state.append(memoryview(self._arena)[start : start + words])
            start += words
        self._settings = memoryview(self._arena)[model.SETTINGS_AT :]
        self.reset()

    @micropython.native
    def step(
        self,
        minutes: int,
        glucose_mgdl: "int | None",
        basal_mu: int = 0,
        bolus_mu: int = 0,
        carbs_g: int = 0,
        flags: int = 0,
        signals: Any = None,
    ) -> int:
        """Take one sample and return the bits of the alarms that it raises. No data makes it raise."""
        inputs = self._inputs
        model = self._model
        inputs[IN_MINUTES] = _whole(minutes, MINUTES_MASK, UNKNOWN)
        inputs[IN_GLUCOSE_MGDL] = _whole(glucose_mgdl, INPUT_MAX, UNKNOWN)
        inputs[IN_BASAL_MU] = _whole(basal_mu, INPUT_MAX, INPUT_MAX)
        inputs[IN_BOLUS_MU] = _whole(bolus_mu, INPUT_MAX, INPUT_MAX)
        inputs[IN_CARBS_G] = _whole(carbs_g, INPUT_MAX, INPUT_MAX)
        inputs[IN_FLAGS] = _whole(flags, INPUT_MAX, UNKNOWN)
        if self.signals:
            _take_signals(inputs, signals if isinstance(signals, _SEQUENCES) else (), len(self.signals))
        self._run(model.mend)
        # At most `LONGEST_BRIDGED_TICKS` passes.
        while model.advance(inputs, self._state, self._tables):
            pass
        self._run(model.close_step)
        alarms = 0
        for report in model.REPORTS:
            alarms |= self._arena[report + OUT_ALARM]
        return alarms

    def status(self, detector: int = 0) -> int:
        """`JUDGING`, or why the absence of an alarm means nothing."""
        return self._read(self._model.REPORTS[detector] + OUT_STATUS, STATE_LOST)

    def alarms(self, detector: int = 0) -> int:
        return self._read(self._model.REPORTS[detector] + OUT_ALARM)

    def score(self, detector: int = 0) -> int:
        """The evidence for a fault, on the detector's own scale."""
        return self._read(self._model.REPORTS[detector] + OUT_SCORE)

    def risk(self, detector: int = 0) -> int:
        """0, `RISK_LOW` or `RISK_HIGH`. Unlike an alarm, it lasts as long as the evidence."""
        return self._read(self._model.REPORTS[detector] + OUT_RISK)

    def priority(self, detector: int = 0) -> int:
        """How urgent the alarm is, or 0 without one."""
        return self._read(self._model.REPORTS[detector] + OUT_PRIORITY)

    def confidence(self, detector: int = 0) -> int:
        """How sure the alarm is, in percent; 0 without one, or where the method gives none."""
        return self._read(self._model.REPORTS[detector] + OUT_CONFIDENCE)

    def reason(self, alarms: int = 0) -> int:
        """Why the most serious of `alarms` rang. Without any, of those that are active or have just rung."""
        active = self.active() if self.has_guard else 0
        alarms = (alarms or active | self._rung()) & ALL_ALARMS
        if not alarms:
            return 0
        fault = 0
        while not alarms >> fault & 1:
            fault += 1
        return (active >> fault & 1 and self._lasting(OUT_REASON + fault)) or USUAL_REASONS >> 4 * fault & 15

    def active(self) -> int:
        """The alarms that have rung and whose evidence lasts, or that still wait for an answer."""
        return self._lasting(OUT_ACTIVE)

    def active_priority(self) -> int:
        """The highest priority of the active alarms, or 0 without one."""
        # An older snapshot holds no priorities.
        return self._lasting(OUT_ACTIVE_PRIORITY) or (PRIORITY_HIGH if self.active() else 0)

    def unacknowledged(self) -> int:
        """The active alarms that have not been acknowledged since they last rang."""
        return self._lasting(OUT_UNACKNOWLEDGED)

    def held_back(self) -> int:
        """The pump alarms that are over their threshold, and must wait."""
        return self._lasting(OUT_HELD_BACK)

    def reminders(self) -> int:
        """Those alarms of the last step that have rung before in the same episode."""
        return self._lasting(OUT_REMINDER) * self._read(OUT_ACCEPTED)

    def silenced(self) -> int:
        """The alarms that are paused or switched off."""
        return self._read(self._model.SETTINGS_AT + OUT_SILENCED) if self.has_guard else 0

    def acknowledge(self, alarms: int) -> None:
        """Record that the person has seen `alarms`. While its evidence lasts, `INFUSION` rings again."""
        if self.has_guard:
            self._run(self._model.mend)
            self._arena[self._model.EPISODES_AT + OUT_UNACKNOWLEDGED] &= ~(alarms & ALL_ALARMS)
            self._run(self._model.seal)

    def pause(self, alarms: int, minutes: int) -> None:
        """Silence `alarms` for up to a day. No setting silences the guard."""
        self._configure(PAUSE, alarms, minutes)

    def switch_off(self, alarms: int) -> None:
        self._configure(SWITCH_OFF, alarms, 0)

    def switch_on(self, alarms: int) -> None:
        """End a pause, or undo `switch_off`."""
        self._configure(PAUSE, alarms, 0)

    def set_sensitivity(self, alarms: int, level: int) -> None:
        self._configure(SENSITIVITY, alarms, level)

    def set_ceiling(self, mgdl: int) -> None:
        """Give the highest reading that the sensor can show."""
        self._configure(CEILING, 0, mgdl)

    def shift_time_of_day(self, minutes: int) -> None:
        """Say that the person's day now comes `minutes` later on the clock that `step` is given."""
        self._configure(DAY_SHIFT, 0, minutes)

    def check(self) -> bool:
        """Whether the state is as the last call left it. Raises `ModelRefused` if a table has changed."""
        _check_parts(self._tables, self._model.TABLES_CHECKSUM)
        return self._run(self._model.find_damage) == INTACT

    def self_test(self) -> None:
        """Run known samples, and raise `ModelRefused` unless every word is right. It resets the watch."""
        self.reset()
        crc_begin()
        for number in range(SELF_TEST_SAMPLES):
            known_sample(self._inputs, number)
            arguments: Any = list(self._inputs)
            arguments[IN_SIGNAL:] = [arguments[IN_SIGNAL:]]
            self.step(*arguments)
            crc_add(self._arena, 0, 4 * self._model.OUTPUT_WORDS)
        crc_add(self._arena, 0, 4 * self._words)
        self.reset()
        # A check of the state that cannot fail would pass all of the above.
        self._arena[0] = 1
        notices = self._run(self._model.find_damage) == 0
        self.reset()
        if not (notices and crc_matches(self._model.KNOWN_ANSWER, 0)):
            raise ModelRefused("the self-test gave a wrong answer: install the build again")

    def reset(self) -> None:
        """Forget everything, as for a new person."""
        _zero(self._arena, len(self._arena))
        self._run(self._model.seal)

    def snapshot(self, buffer: bytearray) -> int:
        """Write the state into the start of `buffer`, and return its size, `snapshot_bytes`."""
        return self._save(buffer, self._model.CHECKSUM, self.snapshot_bytes)

    def restore(self, buffer: "bytes | bytearray", minutes: int) -> None:
        """Take up the state in `buffer`, given the time now, or raise `SnapshotRefused`."""
        layout = self._checked_layout(buffer)
        if is_stale(buffer, STATE_AT + 4 * layout[LAYOUT_CLOCK_AT], _whole(minutes, MINUTES_MASK, UNKNOWN)):
            raise SnapshotRefused("stale: the snapshot is over a day old, or from the future")
        self._take(buffer, layout)

    def resume(self, buffer: "bytes | bytearray") -> None:
        """As `restore`, whatever the snapshot's age. The next samples' times show how long ago it was."""
        self._take(buffer, self._checked_layout(buffer))

    def save_learned(self, buffer: bytearray) -> int:
        """Write what is known of the person into `buffer`, and return its size, `learned_bytes`."""
        return self._save(buffer, LEARNED_TAG, self.learned_bytes)

    def load_learned(self, buffer: "bytes | bytearray") -> None:
        """Take up what `save_learned` wrote, under this model or another, or raise `SnapshotRefused`."""
        size = self.learned_bytes
        check_snapshot(buffer, LEARNED_TAG, size)
        self._run(self._model.mend)
        copy_bytes(self._arena, self.snapshot_bytes - size, buffer, STATE_AT, size - OVERHEAD_BYTES)
        self._run(self._model.seal)

    def _run(self, kernel: Any) -> Any:
        return kernel(self._arena, self._plan, self._scratch)

    def _read(self, word: int, if_lost: int = 0) -> int:
        return self._model.read_word(self._arena, self._plan, self._scratch, word, if_lost)

    def _rung(self) -> int:
        alarms = 0
        for detector in range(len(self.detectors)):
            alarms |= self.alarms(detector)
        return alarms

    def _lasting(self, word: int) -> int:
        if not self.has_guard:
            # Zero would say that all is well.
            raise ValueError("this build keeps no alarm active: check has_guard")
        return self._read(self._model.EPISODES_AT + word)

    def _configure(self, setting: int, alarms: int, value: int) -> None:
        if not self.has_guard or (setting == SENSITIVITY and not self._model.HAS_SCORER):
            raise ValueError("no detector of this build follows that setting")
        self._run(self._model.mend)
        is_taken = _is_small(alarms) and _is_small(value)
        is_taken = is_taken and self._model.configure(self._settings, setting, alarms, value)
        self._run(self._model.seal)
        if not is_taken:
            raise ValueError("the setting is not a whole number within its range")

    def _save(self, buffer: bytearray, tag: bytes, size: int) -> int:
        if self._run(self._model.find_damage) != INTACT:
            raise SnapshotRefused("damaged: the state has changed since the last call, and was not saved")
        write_snapshot(buffer, tag, self._arena, self.snapshot_bytes - size, size)
        return size

    def _checked_layout(self, buffer: "bytes | bytearray") -> Any:
        layout = find_layout(buffer, self._model.LAYOUTS)
        check_snapshot(buffer, layout[LAYOUT_CHECKSUM], layout[LAYOUT_BYTES])
        return layout

    def _take(self, buffer: "bytes | bytearray", layout: Any) -> None:
        _zero(self._arena, len(self._arena))
        take_moves(self._arena, buffer, layout[LAYOUT_MOVES])
        self._run(self._model.seal)
