"""The cleaner, the guard and the alarm logic, run as plain Python from their own files, with given scores.

Coverage and mutation tests need the source itself to run, and not a linked copy of it.
"""

from types import SimpleNamespace

import numpy as np

from pumpwatch.alarms import episodes, guard, meals, reporting
from pumpwatch.alarms import words as episode_words
from pumpwatch.detectors import evidence, report
from pumpwatch.inputs import quality, sample, settings
from pumpwatch.viper import ptr32
from pumpwatch_codegen.faults import FAULT_NAMES, PUMP_FAULTS, SCORED_FAULTS
from pumpwatch_codegen.linking.alarms import USUAL_RULES, alarm_params, guard_stage
from pumpwatch_codegen.linking.stage import pack_params, slot_names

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
        rules = USUAL_RULES.with_settings(**{f"guard_{name}": value for name, value in guard_limits.items()})
        self.cleaner, self.evidence = Cleaner(), words(evidence.EVIDENCE_WORDS)
        self.settings, self.meals = words(settings.OUT_WORDS), words(meals.OUT_WORDS)
        self.guard, self.quality = words(guard.OUT_WORDS), words(quality.OUT_WORDS)
        self.episodes, self.out = words(episode_words.OUT_WORDS), words(reporting.OUT_WORDS)
        self._guard = words(guard_stage(rules).tables["params"]), words(guard.STATE_WORDS)
        self._quality, self._meals = words(quality.STATE_WORDS), words(meals.STATE_WORDS)
        self._episodes = words(alarm_params(rules)), words(episode_words.STATE_WORDS)
        self._reporting = words(pack_params(reporting, is_first=1, scores_by_margin=1, is_graded=1))
        self.now, self.rings = -5, []

    @classmethod
    def warm(cls):
        """Past every warm-up, with the next sample due at minute 0."""
        rules = cls()
        rules.now = -5 - 30
        rules._quality[quality.LOG_TICKS] = quality.PUMP_WARM_TICKS
        rules._quality[quality.SETTLED_READINGS] = quality.SENSOR_WARM_READINGS
        return rules.hold(120, 30)

    def step(self, glucose, after=5, flags=0, basal=80, bolus=0, carbs=0, **margins):
        self.now += after
        tick = self.cleaner.out
        for _ in self.cleaner.each_tick(self.now & sample.MINUTES_MASK, glucose, basal, bolus, carbs, flags):
            if not tick[sample.OUT_ACCEPTED]:
                report.hold_report(self.out, tick)
                continue
            settings.step(self.settings, tick)
            quality.step(self.quality, tick, self.settings, self._quality)
            guard.step(self.guard, tick, self.settings, *self._guard)
            meals.step(self.meals, tick, self.guard, self._meals)
            self._score(margins)
            others = self.settings, self.quality, self.guard, self.meals, self.evidence
            episodes.step(self.episodes, tick, *others, *self._episodes)
            reporting.step(
                self.out, tick, self.settings, self.evidence, self.evidence, self.episodes, self._reporting
            )
        if alarm := self.out[report.OUT_ALARM]:
            self.rings.append((self.now, alarm))
        return alarm

    def _score(self, margins):
        evidence.clear_evidence(self.evidence, self.quality[quality.OUT_STATUS])
        for at, fault in enumerate(SCORED_FAULTS):
            if self.quality[quality.OUT_PUMP_READY if fault in PUMP_FAULTS else quality.OUT_SENSOR_READY]:
                self.evidence[evidence.OUT_MARGIN + at] = margins.get(fault, QUIET_MARGIN)

    def hold(self, glucose, minutes, after=5, **keywords):
        """Readings for `minutes`. Under 400 they wobble by 1, so that the sensor is not stuck."""
        for _ in range(minutes // after):
            wobble = (self.now // after) % 2 if glucose not in (None, 400) else 0
            self.step(glucose and glucose + wobble, after, **keywords)
        return self

    def acknowledge(self, alarms):
        self.episodes[episode_words.OUT_UNACKNOWLEDGED] &= ~alarms

    def times(self, alarm):
        return [minutes for minutes, bits in self.rings if bits == alarm]

    def configure(self, setting, alarms=0, value=0):
        return settings.configure(self.settings, setting, alarms, value)

    def reason(self, alarm):
        fault = alarm.bit_length() - 1
        return (
            self.episodes[episode_words.OUT_REASON + fault] or episode_words.USUAL_REASONS >> 4 * fault & 15
        )

    def __getattr__(self, word):
        name = f"OUT_{word.upper()}"
        for module, out in (report, self.out), (reporting, self.out), (episode_words, self.episodes):
            if hasattr(module, name) and (module is not reporting or word in FAULT_NAMES):
                return out[getattr(module, name)]
        raise AttributeError(word)
