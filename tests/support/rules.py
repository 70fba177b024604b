"""The cleaner, the guard and the alarm logic, run as plain Python from their own files, with given scores.

Coverage and mutation tests need the source itself to run, and not a linked copy of it.
"""

from types import SimpleNamespace

import numpy as np

from pumpwatch.alarms import guard
from pumpwatch.detectors import fused, fused_thresholds, report
from pumpwatch.detectors.fused_networks import NOT_JUDGED
from pumpwatch.inputs import quality, sample
from pumpwatch.viper import ptr32
from pumpwatch_codegen.detectors.fused import alarm_params
from pumpwatch_codegen.faults import PUMP_FAULTS, SCORED_FAULTS
from pumpwatch_codegen.linking.alarms import guard_stage
from pumpwatch_codegen.linking.stage import slot_names
from pumpwatch_host.detectors.fused.rules import Guard, rules_section

QUIET_MARGIN = -999
SAMPLE_WORDS = slot_names(sample, "OUT_", sample.OUT_WORDS)


def words(content):
    return ptr32(np.zeros(content, np.int32) if isinstance(content, int) else np.array(content, np.int32))


def named(out):
    return SimpleNamespace(**{name: out[at] for at, name in SAMPLE_WORDS.items()})


class Cleaner:
    def __init__(self):
        self.out, self.state = words(sample.OUT_WORDS), words(sample.STATE_WORDS)

    def each_tick(self, minutes, glucose=120, basal=80, bolus=0, carbs=0, flags=0):
        inputs, due = words([minutes, -1 if glucose is None else glucose, basal, bolus, carbs, flags]), 1
        while due:
            due = sample.step(self.out, inputs, self.state)
            yield

    def ticks(self, *arguments, **keywords):
        return [named(self.out) for _ in self.each_tick(*arguments, **keywords)]

    def step(self, *arguments, **keywords):
        return self.ticks(*arguments, **keywords)[-1]


class Rules:
    """`rings` lists (minutes, alarm bit). Margins are given by fault name, and count where it is judged."""

    def __init__(self, **guard_limits):
        section = rules_section(Guard(**guard_limits))
        self.cleaner, self.margins = Cleaner(), words(fused_thresholds.OUT_WORDS)
        self.guard, self.readiness = words(guard.OUT_WORDS), words(quality.OUT_WORDS)
        self.out = words(fused.OUT_WORDS)
        self._guard = words(guard_stage(section).tables["params"]), words(guard.STATE_WORDS)
        self._readiness = words(quality.STATE_WORDS)
        self._alarms = words(alarm_params(section)), words(fused.STATE_WORDS)
        self.now, self.rings = -5, []

    @classmethod
    def warm(cls):
        """Past every warm-up, with the next sample due at minute 0."""
        rules = cls()
        rules.now = -5 - 30
        rules._readiness[quality.LOG_TICKS] = quality.PUMP_WARM_TICKS
        rules._readiness[quality.SETTLED_READINGS] = quality.SENSOR_WARM_READINGS
        return rules.hold(120, 30)

    def step(self, glucose, after=5, flags=0, basal=80, **margins):
        self.now += after
        tick = self.cleaner.out
        for _ in self.cleaner.each_tick(self.now & sample.MINUTES_MASK, glucose, basal, flags=flags):
            if not tick[sample.OUT_ACCEPTED]:
                report.hold_report(self.out, tick)
                continue
            guard.step(self.guard, tick, *self._guard)
            quality.step(self.readiness, tick, self._readiness)
            for at, fault in enumerate(SCORED_FAULTS):
                ready = quality.OUT_PUMP_READY if fault in PUMP_FAULTS else quality.OUT_SENSOR_READY
                self.margins[at] = margins.get(fault, QUIET_MARGIN) if self.readiness[ready] else NOT_JUDGED
            fused.step(self.out, tick, self.readiness, self.margins, self.guard, *self._alarms)
        if alarm := self.out[report.OUT_ALARM]:
            self.rings.append((self.now, alarm))
        return alarm

    def hold(self, glucose, minutes, after=5, **keywords):
        """Readings for `minutes`. Under 400 they wobble by 1, so that the sensor is not stuck."""
        for _ in range(minutes // after):
            wobble = (self.now // after) % 2 if glucose not in (None, 400) else 0
            self.step(glucose and glucose + wobble, after, **keywords)
        return self

    def acknowledge(self, alarms):
        self.out[fused.OUT_UNACKNOWLEDGED] &= ~alarms

    def times(self, alarm):
        return [minutes for minutes, bits in self.rings if bits == alarm]

    def __getattr__(self, word):
        return self.out[
            getattr(fused if hasattr(fused, f"OUT_{word.upper()}") else report, f"OUT_{word.upper()}")
        ]
