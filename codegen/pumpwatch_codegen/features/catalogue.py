"""Each named feature: what it means, where the device finds it, its range and what it needs.

Bundles name their features, so a released name keeps its meaning.
"""

import difflib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pumpwatch.features import active_doses, dose_windows, habits, history, recording, signal_windows
from pumpwatch.features.columns import (
    NEEDS_CLOSE_READINGS,
    NEEDS_INSULIN_LOG,
    NEEDS_SIGNALS,
    NEEDS_TIMED_BASAL,
)
from pumpwatch.features.days import DAYS
from pumpwatch.features.network_inputs import STATISTIC, SWING_TICKS
from pumpwatch.inputs.sample import (
    GLUCOSE_MAX_MGDL,
    GLUCOSE_MIN_MGDL,
    TICK_MIN,
    TICKS_PER_DAY,
    TICKS_PER_HOUR,
)
from pumpwatch.inputs.signals import SIGNAL_MAX
from pumpwatch_codegen.errors import PumpwatchError

SPAN_MGDL = GLUCOSE_MAX_MGDL - GLUCOSE_MIN_MGDL
MOST_INSULIN_MU = 100_000
MOST_DAILY_MU = 500_000
MOST_CARBS_G = 1000
MOST_PERMILLE = 2000
HABIT_ONE = 2**habits.HABIT_BITS
CLOSE = NEEDS_CLOSE_READINGS
INSULIN = NEEDS_INSULIN_LOG
BASAL = NEEDS_INSULIN_LOG | NEEDS_TIMED_BASAL
NEEDS_IN_WORDS = {
    0: "",
    CLOSE: "5-minute readings",
    INSULIN: "insulin",
    BASAL: "timed basal",
    NEEDS_SIGNALS: "the signal",
}
SIGNAL_FEATURE = re.compile(r"([a-z][a-z0-9_]{0,31})_(?:level|mean_30min|change_30min|change_2h)_milli")


class InHistory(NamedTuple):
    """A row of the table of `named.py`."""

    source: int
    place: int


class InDoses(NamedTuple):
    word: int


class InSignal(NamedTuple):
    signal: str
    figure: int


@dataclass(frozen=True)
class Feature:
    """The device computes `value * times // per + plus`, and clamps it from `low` to `high`."""

    meaning: str
    value: InHistory | InDoses | InSignal
    low: int
    high: int
    needs: int = 0
    window_ticks: int = 0
    times: int = 1
    per: int = 1
    plus: int = 0

    @property
    def needs_in_words(self) -> str:
        return NEEDS_IN_WORDS[self.needs]


Named = Iterator[tuple[str, Feature]]


def _statistic(index: int) -> InHistory:
    return InHistory(STATISTIC, index)


def _windows(*minutes: int) -> Iterator[tuple[str, int]]:
    """Each window as a name spells it, and in ticks."""
    for length in minutes:
        yield f"{length}min" if length % 60 else f"{length // 60}h", length // TICK_MIN


def _glucose() -> Named:
    reading = _statistic(recording.READING)
    yield "glucose_mgdl", Feature("The latest reading", reading, GLUCOSE_MIN_MGDL, GLUCOSE_MAX_MGDL)
    for window, ticks in _windows(5, 10, 15, 30, 60, 120, 180, 240, 360):
        rise, needs = InHistory(history.GLUCOSE, ticks), CLOSE if ticks < 3 else 0
        yield f"rise_{window}_mgdl", Feature("Change in glucose", rise, -SPAN_MGDL, SPAN_MGDL, needs, ticks)
    for name, meaning, part, sign in (
        ("rise_from_low", "Above the window's lowest", 0, 1),
        ("fall_from_high", "Below the window's highest", 2, -1),
    ):
        for window, ticks in _windows(90, 180, 360):
            swing = _statistic(recording.SWINGS + 3 * (ticks // SWING_TICKS - 1) + part)
            yield f"{name}_{window}_mgdl", Feature(meaning, swing, 0, SPAN_MGDL, 0, ticks, times=sign)
    meaning = "Sum of absolute second differences, each up to 60"
    for window, ticks in _windows(30, 120):
        roughness = InHistory(history.ROUGHNESS, ticks)
        yield f"roughness_{window}_mgdl", Feature(meaning, roughness, 0, 60 * ticks, CLOSE, ticks)
    meaning = "Time without a reading"
    for window, ticks in _windows(60, 360):
        missing = InHistory(history.MISSING, ticks)
        yield f"missing_{window}_min", Feature(meaning, missing, 0, TICK_MIN * ticks, 0, ticks, TICK_MIN)


def _against_habits() -> Named:
    meaning = "Net area above the usual glucose"
    for window, ticks in _windows(60, 120, 240, 360):
        excess, most = InHistory(history.EXCESS, ticks), SPAN_MGDL * ticks // TICKS_PER_HOUR
        area = Feature(meaning, excess, -most, most, 0, ticks, per=TICKS_PER_HOUR)
        yield f"area_over_mean_{window}_mgdl_h", area
    meaning = "The reading, its rise from the 3 h low, and that low, each less its usual daily peak"
    for place, name in enumerate(("glucose", "rise", "plateau")):
        over = _statistic(recording.OVER_TOP + place)
        yield f"{name}_over_peak_mgdl", Feature(meaning, over, -SPAN_MGDL, SPAN_MGDL, 0, 2 * SWING_TICKS)
    for name, meaning, habit, prior in (
        ("glucose", "Median of daily means", habits.MEAN, recording.PRIOR_MEAN_MGDL),
        ("spread", "Median of daily mean deviations from that", habits.SPREAD, recording.PRIOR_SPREAD_MGDL),
        ("peak", "Upper quartile of daily peaks", habits.TOP_LEVEL, recording.PRIOR_TOP_MGDL),
    ):
        usual = Feature(meaning, _statistic(habit), 0, GLUCOSE_MAX_MGDL, per=HABIT_ONE, plus=prior)
        yield f"usual_{name}_mgdl", usual
    yield "days_known", Feature("Days behind the usual values", _statistic(habits.DAYS_KNOWN), 0, DAYS)


def _recent_doses() -> Named:
    for kind, (name, needs) in enumerate((("basal", BASAL), ("bolus", INSULIN))):
        for window, ticks in _windows(30, 60, 120, 240):
            word = InDoses(kind * dose_windows.HALF_HOURS + ticks // dose_windows.HALF_HOUR_TICKS - 1)
            yield f"{name}_{window}_mu", Feature("Logged", word, 0, MOST_INSULIN_MU, needs, ticks)
    for window, ticks in _windows(30, 60, 120, 240):
        carbs = InHistory(history.CARBS, ticks)
        yield f"carbs_{window}_g", Feature("Logged", carbs, 0, MOST_CARBS_G, INSULIN, ticks)
    meaning = "Of the usual daily insulin"
    for window, ticks in _windows(60, 120, 240):
        share = InHistory(history.BOLUS, ticks)
        yield f"bolus_{window}_permille", Feature(meaning, share, 0, MOST_PERMILLE, INSULIN, ticks)
    meaning = "Basal above the usual, likewise"
    for window, ticks in _windows(60, 120, 240):
        extra = Feature(meaning, InHistory(history.EXTRA_BASAL, ticks), -1200, 1200, BASAL, ticks, per=10)
        yield f"extra_basal_{window}_permille", extra


def _active_doses() -> Named:
    kinds = {
        "insulin": ("mu", MOST_INSULIN_MU),
        "bolus": ("mu", MOST_INSULIN_MU),
        "carbs": ("g", MOST_CARBS_G),
    }
    for kind, (name, (unit, most)) in enumerate(kinds.items()):
        amount, one = _statistic(active_doses.ON_BOARD + kind), 2**active_doses.ON_BOARD_BITS
        yield f"{name}_on_board_{unit}", Feature("Still to act", amount, 0, most, INSULIN, per=one)
    meaning = "The same, of the usual daily total"
    for kind, name in enumerate(kinds):
        share = _statistic(active_doses.ON_BOARD_SHARE + kind)
        yield f"{name}_on_board_permille", Feature(meaning, share, 0, MOST_PERMILLE, INSULIN)
    meaning, most = "The top of the range if none is known", active_doses.LONGEST_AGO_TICKS * TICK_MIN
    for kind, name in enumerate(("bolus", "meal", "set_change")):
        recency = _statistic(active_doses.RECENCY + kind)
        yield f"since_{name}_min", Feature(meaning, recency, 0, most, INSULIN, times=-TICK_MIN, plus=most)
    for name, habit, most, one in (
        ("basal_mu", habits.BASAL_MU, MOST_DAILY_MU, HABIT_ONE),
        ("bolus_mu", habits.BOLUS_MU, MOST_DAILY_MU, HABIT_ONE),
        ("carbs_g", habits.CARBS_Q4, MOST_CARBS_G, 16 * HABIT_ONE),
    ):
        daily = Feature("Median of daily totals", _statistic(habit), 0, most, INSULIN, 0, TICKS_PER_DAY, one)
        yield f"usual_daily_{name}", daily


def _of_signal(signal: str) -> Named:
    short, long = signal_windows.SHORT_TICKS, signal_windows.LONG_TICKS
    for name, meaning, figure, most, ticks in (
        ("level", "An extra signal, in thousandths of its unit", signal_windows.LEVEL, SIGNAL_MAX, 0),
        ("mean_30min", "Its mean", signal_windows.SHORT_MEAN, SIGNAL_MAX, short),
        ("change_30min", "Its change", signal_windows.SHORT_CHANGE, 2 * SIGNAL_MAX, short),
        ("change_2h", "Its change", signal_windows.LONG_CHANGE, 2 * SIGNAL_MAX, long),
    ):
        value = InSignal(signal, figure)
        yield f"{signal}_{name}_milli", Feature(meaning, value, -most, most, NEEDS_SIGNALS, ticks)


FEATURES: dict[str, Feature] = dict([*_glucose(), *_against_habits(), *_recent_doses(), *_active_doses()])


def every_feature(signals: Iterable[str]) -> dict[str, Feature]:
    """`FEATURES`, and then those of these extra signals."""
    return FEATURES | {name: each for signal in signals for name, each in _of_signal(signal)}


def feature(name: str) -> Feature:
    of_signal = SIGNAL_FEATURE.fullmatch(str(name))
    known = dict(_of_signal(of_signal[1])) if of_signal else FEATURES
    if name in known:
        return known[name]
    near = difflib.get_close_matches(str(name), FEATURES)
    advice = f"Did you mean {' or '.join(near)}?" if near else "`pumpwatch features --list` shows them all."
    raise PumpwatchError(f"there is no feature {name!r}. {advice}")
