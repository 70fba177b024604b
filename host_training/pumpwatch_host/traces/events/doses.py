"""Cleans a record's doses and meals: each counts once, and the impossible are left out."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.traces.events.log import INSULIN_ACTS_S, Amounts, Period
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.values.steps import DAY_S, HOUR_S, MINUTE_S, STEP_S, Span, Steps, spans_of

MOST_DOSE_U = 100
MOST_RATE_U_PER_H = 40
MOST_MEAL_G = 1000
_MOST_ESTIMATE_U_PER_H = 10
_SAME_AMOUNT_S = 45
_TWO_UPLOADERS_S = 5 * MINUTE_S


def clean_amounts(
    parts: list[Amounts], what: str, most: float, reach_s: Period, notes: Notes
) -> tuple[Amounts, list[Period]]:
    """Return the amounts in order of time, and the periods that an impossible one leaves incomplete."""
    given = Amounts(*np.concatenate([np.empty((len(Amounts._fields), 0)), *map(np.array, parts)], axis=1))
    given = _without_repeats(given, what, notes)

    impossible = (given.sizes < 0) | (given.sizes > most) | (given.durations_s > DAY_S)
    if impossible.any():
        notes.drop(impossible.sum(), f"impossible {what}")
        notes.warn(
            f"Left out {what} that are negative, above {most} or longer than a day: {impossible.sum()}. "
            "Check their unit and decimal mark."
        )
    incomplete_s = [(time_s, time_s + INSULIN_ACTS_S) for time_s in given.times_s[impossible]]
    far = ~impossible & ((given.times_s < reach_s[0]) | (given.times_s > reach_s[1]))
    notes.drop(far.sum(), f"{what} over a month outside the readings")
    given = given.select(~impossible & ~far)
    return _without_second_uploads(
        given.select(given.times_s.argsort(kind="stable")), what, notes
    ), incomplete_s


def _without_repeats(given: Amounts, what: str, notes: Notes) -> Amounts:
    given = given.select(
        np.lexsort((given.uploaders, given.times_s, given.durations_s > 0, given.foods, given.sizes))
    )
    keep = np.ones(len(given.sizes), np.bool_)
    alike = (np.diff(given.sizes) == 0) & (np.diff(given.foods) == 0) & ~np.diff(given.durations_s > 0)
    kept_s = 0.0
    for index in np.flatnonzero(alike & (np.diff(given.times_s) <= _SAME_AMOUNT_S)).tolist():
        kept_s = given.times_s[index] if keep[index] else kept_s
        keep[index + 1] = given.times_s[index + 1] - kept_s > _SAME_AMOUNT_S
    notes.drop((~keep).sum(), f"repeated {what}")
    return given.select(keep)


def equal_pairs(given: Amounts, within_s: float) -> NDArray[np.intp]:
    """Return a row of (earlier, later) for amounts that are close in time and equal but for rounding."""
    pairs = [np.empty((0, 2), np.intp)]
    # The bound on the distance keeps a file with thousands of doses in one minute quick.
    for distance in range(1, min(len(given.sizes), 20)):
        earlier = np.flatnonzero(given.times_s[distance:] - given.times_s[:-distance] <= within_s)
        first, second = given.sizes[earlier], given.sizes[earlier + distance]
        # The two halves of a dual bolus are equal too, but only one has a duration.
        alike = (given.durations_s[earlier] > 0) == (given.durations_s[earlier + distance] > 0)
        earlier = earlier[alike & (np.abs(first - second) <= np.minimum(0.051, 0.02 * first))]
        pairs.append(np.column_stack([earlier, earlier + distance]))
    return np.concatenate(pairs)


def _without_second_uploads(given: Amounts, what: str, notes: Notes) -> Amounts:
    """A pump and a phone app may both log one dose, each by its own clock."""
    pairs = equal_pairs(given, _TWO_UPLOADERS_S)
    keep = np.ones(len(given.sizes), np.bool_)
    matched = set()
    for earlier, later in pairs[given.uploaders[pairs[:, 0]] != given.uploaders[pairs[:, 1]]].tolist():
        if keep[earlier] and keep[later] and (earlier, given.uploaders[later]) not in matched:
            keep[later] = False
            matched.add((earlier, given.uploaders[later]))
    if not keep.all():
        notes.drop((~keep).sum(), f"{what} that a second uploader logged again")
        notes.warn(
            f"Some {what} were logged twice, by two uploaders within {_TWO_UPLOADERS_S // MINUTE_S} minutes "
            f"of each other, and were counted once: {(~keep).sum()}."
        )
    return given.select(keep)


def clean_rates(rates: Steps, notes: Notes) -> Steps:
    impossible = (rates.values < 0) | (rates.values > MOST_RATE_U_PER_H)
    if impossible.any():
        notes.drop(impossible.sum(), "impossible basal rates")
        notes.warn(
            f"Left out basal rates that are negative or above {MOST_RATE_U_PER_H} U/h. "
            "Check their unit and decimal mark."
        )
    return Steps(rates.edges_s, np.where(impossible, np.nan, rates.values))


def basal_from_totals(
    totals: list[tuple[float, float, float]], rates: Steps, given: Amounts, record_s: Period, notes: Notes
) -> tuple[list[Span], list[Period]]:
    """Return the rates that make up each day's or hour's total where no basal is logged.

    Also return the days whose logged basal is far from their total, and so no better than an estimate.
    """
    # Of two exports that hold the same day, the later has more of it.
    latest = {start_s: (start_s, stop_s, total_u) for start_s, stop_s, total_u in sorted(totals)}
    own = [total for total in latest.values() if total[1] > record_s[0] and total[0] < record_s[1]]
    if not own:
        return [], []
    begins_s, stops_s, totals_u = np.array(own, np.float64).T
    is_day = stops_s - begins_s > HOUR_S
    # A day's total begins where its export does.
    starts_s = np.where(is_day, np.maximum(begins_s, record_s[0]), begins_s)
    given_u = np.append(0, given.sizes.cumsum())
    logged_u = (
        given_u[np.searchsorted(given.times_s, stops_s)] - given_u[np.searchsorted(given.times_s, begins_s)]
    )
    rest_u = totals_u - logged_u - rates.sums_over(begins_s, stops_s) / HOUR_S
    unlogged_s = stops_s - starts_s - rates.known().sums_over(starts_s, stops_s)
    rest_rates = rest_u.clip(0) / unlogged_s.clip(1) * HOUR_S
    fills = (
        (unlogged_s >= STEP_S) & (rest_u > -0.1 * totals_u - 0.05) & (rest_rates <= _MOST_ESTIMATE_U_PER_H)
    )
    if fills.any():
        notes.assume("Where no basal is logged, the rest of the day's or hour's total is spread evenly.")
    disagreeing = (
        is_day & ~fills & (starts_s - begins_s < HOUR_S) & (np.abs(rest_u) > np.maximum(2, totals_u / 5))
    )
    if disagreeing.any():
        notes.warn(
            f"The logged basal differs from the day's total basal by over a fifth on {disagreeing.sum()} of "
            f"{is_day.sum()} days. The log was used, as an estimate. Check that it is complete."
        )
    doubted_s = list(zip(starts_s[disagreeing], stops_s[disagreeing], strict=True))
    return spans_of(starts_s[fills], stops_s[fills], rest_rates[fills]), doubted_s
