"""The last check of a finished trace, whatever its source. It changes nothing, and names each doubt."""

import numpy as np

from pumpwatch_host.traces.events.doses import equal_pairs
from pumpwatch_host.traces.events.log import Amounts
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, Trace
from pumpwatch_host.traces.values.steps import HOUR_S, MINUTE_S

# A day's basal outside these is so rare that a wrong unit is the likelier cause.
LEAST_DAILY_BASAL_U, MOST_DAILY_BASAL_U = 3, 170
_MOST_IMBALANCE = 8  # Basal and boluses are about equal; a mix-up of U and U/h makes a factor of 12.
_LEAST_MEAL_BOLUS_U = 1
_TWICE_WITHIN_S = 15 * MINUTE_S
_MOST_PORTIONS = 12


def warn_of_doubts(trace: Trace, notes: Notes) -> None:
    _warn_of_unknown_insulin(trace, notes)
    if not trace.truth:  # A simulation's amounts are right, however odd.
        _warn_of_implausible_basal(trace, notes)
        _warn_of_portions(trace, notes)


def _warn_of_unknown_insulin(trace: Trace, notes: Notes) -> None:
    if trace.insulin_unknown is None:
        return

    def extent(rows: int) -> str:
        hours = f"{rows / ROWS_PER_HOUR:.1f} of {len(trace) / ROWS_PER_HOUR:.1f} hours"
        return "the whole record" if rows == len(trace) else hours

    estimated = 0 if trace.basal_estimated is None else int(trace.basal_estimated.sum())
    if estimated:
        notes.warn(
            f"For {extent(estimated)}, the timing is missing for basal or extended insulin, which is "
            "estimated. `fused` judges the pump there, but the published detectors do not."
        )
    if absent := int(trace.insulin_unknown.sum()) - estimated:
        notes.warn(
            f"Insulin is missing for {extent(absent)}. Sensor faults can be found there, but missed meals "
            "cannot, and infusion faults only once glucose stays very high."
        )


def _warn_of_implausible_basal(trace: Trace, notes: Notes) -> None:
    logged = np.ones(len(trace), np.bool_) if trace.insulin_unknown is None else ~trace.insulin_unknown
    if trace.basal_estimated is not None:
        logged |= trace.basal_estimated
    if trace.suspended is not None:
        logged &= ~trace.suspended
    if logged.sum() < 2 * ROWS_PER_HOUR:
        return
    days = logged.sum() / ROWS_PER_DAY
    basal_u = trace.basal_u[logged].sum() / days
    # A few hours may well hold all of a day's boluses, or none.
    bolus_u = trace.bolus_u[logged].sum() / max(days, 1)
    if bolus_u > basal_u * (_MOST_IMBALANCE if basal_u >= LEAST_DAILY_BASAL_U else 3):
        doubt = (
            "little for {}. Check whether basal amounts were read as U/h, or are counted among the boluses"
        )
    elif basal_u > MOST_DAILY_BASAL_U or (days >= 1 and basal_u > _MOST_IMBALANCE * bolus_u):
        doubt = "much for {}. Check whether rates in U/h were read as amounts, or boluses are missing"
    else:
        return
    boluses = f"boluses of {bolus_u:.1f} U a day"
    notes.warn(f"Basal comes to {basal_u:.1f} U a day, which is implausibly {doubt.format(boluses)}.")


def _warn_of_portions(trace: Trace, notes: Notes) -> None:
    meals = (trace.carbs_g > 0) & (trace.bolus_u >= _LEAST_MEAL_BOLUS_U)
    if meals.sum() >= 3 and np.quantile(trace.carbs_g[meals], 0.9) <= _MOST_PORTIONS:
        notes.warn(
            f"Meals hardly exceed {_MOST_PORTIONS} g. Check whether the carbs are portions, not grams."
        )


def warn_of_doubled_boluses(boluses: Amounts, notes: Notes) -> None:
    """Equal boluses do follow each other, but rarely, and hardly ever from two uploaders."""
    large = boluses.select((boluses.sizes >= _LEAST_MEAL_BOLUS_U) & (boluses.durations_s == 0))
    pairs = equal_pairs(large, _TWICE_WITHIN_S)
    by_two = large.uploaders[pairs[:, 0]] != large.uploaders[pairs[:, 1]]
    # An extended bolus in a trace is a run of equal rows, and no pair.
    alone = (np.bincount(pairs.ravel(), minlength=len(large.sizes))[pairs] == 1).all(axis=1)
    if by_two.any() or alone.sum() >= max(1, 0.2 * len(large.sizes)):
        notes.warn(
            f"Boluses that equal another within {_TWICE_WITHIN_S // MINUTE_S} minutes: "
            f"{(by_two | alone).sum()}. Both were counted. Check whether two uploaders logged one dose twice."
        )

    pairs = equal_pairs(large, 14 * HOUR_S)
    earlier, later = pairs[large.uploaders[pairs[:, 0]] != large.uploaders[pairs[:, 1]]].T
    hours = (large.times_s[later] - large.times_s[earlier]) / HOUR_S
    whole_hours = hours.round()[np.abs(hours - hours.round()) < 0.05].astype(np.int64)
    counts = np.bincount(whole_hours, minlength=2)[1:]
    if counts.max() >= max(2, 0.1 * len(large.sizes)):
        notes.warn(
            f"Boluses that a second uploader logged again {counts.argmax() + 1} h later: {counts.max()}. "
            "Both were counted. Check whether one uploader has the wrong time zone, and logs doses twice."
        )
