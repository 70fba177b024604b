"""One rule for every source: a meal counts once, however often it was entered."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.events.log import Amounts
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, Floats
from pumpwatch_host.traces.values.steps import MINUTE_S

_WITH_BOLUS_S = 3 * MINUTE_S
_DELIVERY_S_PER_U = 40  # Some pumps log a bolus when it ends.
_MOST_G_PER_U = 100  # Less insulin than this is a closed loop's own, and not for the meal.
_CORRECTED_S = 10 * MINUTE_S
_OVERWRITTEN_S = 2 * MINUTE_S
_SAME_LOG_S = 15 * MINUTE_S
_OTHER_LOG_S = 30 * MINUTE_S  # A diary has the time of eating, and the pump that of the bolus.
_ROUNDING_G = 0.5
_OTHER_LOG_SHARE = 0.1  # People round a diary's sum when they type it into the pump.
_LEAST_MEAL_G = 5  # Smaller amounts that follow on are slow carbs, spread over rows.
_MOST_FOODS = 20
_TAKEN_BACK_WITHIN_ROWS = 8 * ROWS_PER_HOUR


def each_meal_once(carbs: Amounts, boluses: Amounts, notes: Notes) -> Amounts:
    """Drop the entries that a second entry of the same meal replaces. Both logs are in order of time."""
    carbs = _without_overwritten(carbs, notes)
    bolused = _bolused(carbs, boluses)
    keep = np.ones(len(carbs.sizes), np.bool_)
    at_once = carbs.durations_s == 0

    for entry in np.flatnonzero(carbs.abandoned[:-1]).tolist():
        if carbs.times_s[entry + 1] - carbs.times_s[entry] <= _CORRECTED_S:
            if not bolused[entry]:  # It may have been given up to correct the amount.
                keep[entry] = False
            elif carbs.sizes[entry + 1] == carbs.sizes[entry]:
                keep[entry + 1] = False
    notes.drop((~keep).sum(), "carb entries that were made again after a bolus was cancelled")

    firsts = np.searchsorted(carbs.times_s, carbs.times_s - _OTHER_LOG_S)
    stops = np.searchsorted(carbs.times_s, carbs.times_s + _OTHER_LOG_S, "right")
    for entry in np.flatnonzero((stops - firsts > 1) & at_once & (carbs.sizes >= _LEAST_MEAL_G)).tolist():
        near = np.arange(max(firsts[entry], entry - _MOST_FOODS), min(stops[entry], entry + _MOST_FOODS))
        near = near[keep[near] & ~bolused[near] & at_once[near] & (near != entry)]
        for log in np.unique(carbs.uploaders[near]) if keep[entry] else ():
            again = _same_meal(carbs, entry, near[carbs.uploaders[near] == log], bool(bolused[entry]))
            keep[again] = False
            notes.drop(len(again), "carb entries without insulin that were entered again, alone or as a sum")
    return carbs.select(keep)


def _without_overwritten(carbs: Amounts, notes: Notes) -> Amounts:
    """Someone who types 403 g for 40 g confirms no insulin, and at once enters the meal again."""
    keep = np.ones(len(carbs.sizes), np.bool_)
    firsts = np.searchsorted(carbs.times_s, carbs.times_s)
    stops = np.searchsorted(carbs.times_s, carbs.times_s + _OVERWRITTEN_S, "right")
    for entry in np.flatnonzero(carbs.zero_bolus).tolist():
        near = slice(firsts[entry], stops[entry])
        keep[entry] = carbs.zero_bolus[near][carbs.uploaders[near] == carbs.uploaders[entry]].all()
    notes.drop((~keep).sum(), "carb entries with a bolus of 0 U that were corrected at once")
    return carbs.select(keep)


def _bolused(carbs: Amounts, boluses: Amounts) -> NDArray[np.bool_]:
    """Give each bolus to the nearest entry; of several at one time, to the sum and not to a food."""
    bolused = np.zeros(len(carbs.sizes), np.bool_)
    firsts = np.searchsorted(
        carbs.times_s, boluses.times_s - _WITH_BOLUS_S - boluses.sizes * _DELIVERY_S_PER_U
    )
    stops = np.searchsorted(carbs.times_s, boluses.times_s + _WITH_BOLUS_S, "right")
    for bolus in np.flatnonzero(stops > firsts).tolist():
        near = np.arange(firsts[bolus], stops[bolus])
        apart_s = np.abs(carbs.times_s[near] - boluses.times_s[bolus])
        entry = near[np.lexsort((-carbs.sizes[near], apart_s, carbs.foods[near] != 0))[0]]
        bolused[entry] |= carbs.sizes[entry] <= boluses.sizes[bolus] * _MOST_G_PER_U
    return bolused


def _same_meal(carbs: Amounts, entry: int, others: NDArray[np.intp], is_bolused: bool) -> NDArray[np.intp]:
    """Return those of one log's entries without insulin that `entry` repeats or sums up."""
    grams, food = carbs.sizes[entry], carbs.foods[entry]
    if carbs.uploaders[others[0]] == carbs.uploaders[entry]:
        # Two equal snacks, or two foods of one meal, are no repeat. A second try that got its insulin is.
        before_s = carbs.times_s[entry] - carbs.times_s[others]
        others = others[is_bolused & (before_s >= 0) & (before_s <= _SAME_LOG_S)]
        tries = others[
            (carbs.sizes[others] == grams) & (np.isin(carbs.foods[others], (food, 0)) | (food == 0))
        ]
        if len(tries) or food:
            return tries
        fewest, slack_g = 2, _ROUNDING_G
    else:
        fewest, slack_g = (1, _OTHER_LOG_SHARE * grams) if is_bolused else (2, _ROUNDING_G)
    runs = [
        others[start:stop] for start in range(len(others)) for stop in range(start + fewest, len(others) + 1)
    ]
    fitting = [run for run in runs if abs(carbs.sizes[run].sum() - grams) <= slack_g]
    return min(fitting, key=lambda run: abs(carbs.sizes[run].sum() - grams), default=others[:0])


def take_back_carbs(carbs_g: Floats, taken_back_g: Floats, notes: Notes) -> Floats:
    """Subtract uneaten carbs from the latest carbs before them, row by row."""
    carbs_g = carbs_g.copy()
    for row in np.flatnonzero(taken_back_g).tolist():
        latest_first = carbs_g[max(row - _TAKEN_BACK_WITHIN_ROWS, 0) : row + 1][::-1]
        notes.drop(int(latest_first.sum() < taken_back_g[row] - 0.01), "negative carbs beyond what was eaten")
        latest_first[:] = np.diff((latest_first.cumsum() - taken_back_g[row]).clip(0), prepend=0)
        notes.assume("Negative carbs take back the latest carbs before them.")
    return carbs_g
