"""Cescon's early warning in floats, with exact least squares."""

from types import SimpleNamespace

import numpy as np

from host.detectors.plain_signals import DAY, episodes, held, moving_sum, pump_logs, readings, rows_since


def segment_starts(section, glucose):
    settings, prior = section.settings, section.arrays["prior_q12"] / 4096
    order, weight = len(prior), settings["prior_weight"]
    changes = np.clip(np.diff(glucose, prepend=np.nan), -31, 31)
    starts = np.zeros(len(glucose), bool)
    is_new = True
    for row in np.flatnonzero(rows_since(np.isnan(changes)) > order):
        if is_new:
            gram, moment, model, excess, energy = weight * np.eye(order), weight * prior, prior, 0.0, 0.0
        earlier, change = changes[row - order : row][::-1], changes[row]
        excess = max(excess + (change - model @ earlier) ** 2 - settings["drift_q12"] / 4096, 0)
        starts[row] = is_new = excess > settings["change_limit_q12"] / 4096
        if not is_new and energy < 10000:
            gram, moment = gram + np.outer(earlier, earlier), moment + earlier * change
            energy += change**2 + earlier @ earlier
            model = np.linalg.solve(gram, moment).clip(-2, 2)
    return starts


def rises(values, is_lost):
    """For each row, how far the line through the rows so far climbs. A lost reading counts as their mean."""
    values = values.copy()
    for row in np.flatnonzero(is_lost[1:]) + 1:
        values[row] = values[:row].mean()
    time = np.arange(len(values))
    covariance = np.cumsum(time * values) / (time + 1) - time / 2 * np.cumsum(values) / (time + 1)
    variance = ((time + 1) ** 2 - 1) / 12
    return covariance / np.maximum(variance, 1e-9) * time


def set_trend_reference(section, trace):
    settings, glucose = section.settings, readings(trace)
    interval = settings["interval_ticks"]

    def above_yesterday(amounts):
        lately = moving_sum(amounts, interval)
        return lately > np.concatenate([np.zeros(DAY), lately])[: len(lately)]

    insulin_mu = np.rint(1000 * trace.basal_u) + np.rint(1000 * trace.bolus_u)
    more_dosing = above_yesterday(insulin_mu // 2) & above_yesterday(trace.bolus_u >= 0.0005)
    age = rows_since(trace.set_change | (np.arange(len(trace)) == 0)) % settings["wear_ticks"]
    judged = ~np.isnan(glucose) & (age >= DAY - 1) & (rows_since(~pump_logs(trace)) >= DAY + interval)
    limit = settings["rise_limit_q4"] / 16 * ((age + 1) / DAY) ** settings["age_power"]
    filled, is_lost = held(glucose), rows_since(~np.isnan(glucose)) > 4

    rise, starts, active = np.zeros(len(trace)), *np.zeros((2, len(trace)), bool)
    alarms = []
    for rows in np.split(np.arange(len(trace)), np.flatnonzero(age == 0)[1:]):
        rise[rows] = rises(filled[rows], is_lost[rows])
        starts[rows] = segment_starts(section, glucose[rows])
        is_checked = moving_sum(starts[rows], settings["check_ticks"]) > 0
        active[rows] = is_checked & (judged & more_dosing & (rise > limit))[rows]
        alarms += rows[episodes(active[rows], settings["quiet_ticks"])].tolist()
    return SimpleNamespace(
        rise=rise,
        starts=starts,
        more_dosing=more_dosing,
        judged=judged,
        active=active,
        alarms=np.array(alarms),
    )
