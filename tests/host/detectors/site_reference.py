"""Meneghetti's features, online KNN and alarm rule in floats, in mg/dL, grams and ticks."""

from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

from host.detectors.plain_signals import (
    DAY,
    absorbed,
    moving_sum,
    pump_logs,
    readings,
    rows_since,
    steady_for_an_hour,
)

# What the bundle's integers count for each unit of glucose, relative insulin, residual and set age.
UNITS = np.repeat([64, 1024, 32, 1], [6, 6, 6, 1]) * 16
RESIDUAL_ZERO = np.repeat([0, 512, 0], [12, 6, 1])


def usual_level(values, counts):
    levels, level, seen = [], 0.0, 0
    for value, counted in zip(values.tolist(), counts.tolist(), strict=True):
        if counted:
            seen += 1
            level += (value - level) / min(seen, 7 * DAY)
        levels.append(level)
    return np.array(levels)


def predictor(section, trace):
    """The ARMAX model in physical units, and its filter's run over `trace`."""
    glucose, logs = readings(trace), pump_logs(trace)
    plasma, carbs = absorbed(trace.basal_u + trace.bolus_u), absorbed(np.rint(trace.carbs_g))
    insulin = np.where(logs, np.minimum(plasma / np.maximum(usual_level(plasma, logs), 1e-9), 32), 1)
    carbs -= usual_level(carbs, np.ones(len(trace), bool))
    usual = usual_level(glucose, ~np.isnan(glucose))
    a, c, b_insulin, b_carbs = section.arrays["armax_q12"] / 4096 * [[1], [1], [1024 / 64], [100 / 64]]
    driven = lfilter([0, *b_insulin], 1, insulin - 1) + lfilter([0, *b_carbs], 1, carbs)

    past, errors = [0.0] * len(a), [0.0] * len(a)
    weights, deviations, innovations, was_read = [*a.tolist(), *c.tolist()], [], [], False
    for reading, level, drive in zip(glucose.tolist(), usual.tolist(), driven.tolist(), strict=True):
        expected = drive + sum(weight * value for weight, value in zip(weights, past + errors, strict=True))
        expected = min(max(level + expected, 40), 400)
        is_read = not np.isnan(reading)
        error = reading - expected if is_read else 0.0
        deviations.append(expected + error - level)
        if not was_read:
            past, error = [value + error for value in past], 0.0
        innovations.append(min(max(error, -128), 128))
        past, errors, was_read = [deviations[-1], *past[:-1]], [innovations[-1], *errors[:-1]], is_read
    deviation, innovation = np.array(deviations), np.array(innovations)
    return SimpleNamespace(
        a=a, c=c, driven=driven, usual=usual, insulin=insulin, deviation=deviation, innovation=innovation
    )


def features_reference(section, trace):
    """Return the features in standard deviations, and which rows are judged."""
    run, rows = predictor(section, trace), np.arange(len(trace))
    response = lfilter([1, *run.c], [1, *-run.a], np.eye(24)[0])
    residual = np.clip(lfilter(response, 1, run.innovation), -512, 512)
    means = [
        moving_sum(signal, 12 * hours) / np.minimum(rows + 1, 12 * hours)
        for signal in (run.usual + run.deviation, run.insulin, residual)
        for hours in (1, 3, 6, 12, 24, 48)
    ]
    age = rows_since(trace.set_change)
    centres = section.arrays["feature_centres_q4"] / UNITS - RESIDUAL_ZERO
    features = (np.column_stack([*means, age]) - centres) / (section.arrays["feature_spreads_q4"] / UNITS)
    features[(np.cumsum(trace.set_change) == 0) | (age >= 10 * DAY), -1] = 0
    glucose, logs = readings(trace), pump_logs(trace)
    is_read = ~np.isnan(glucose)
    has_a_day = (np.cumsum(is_read) >= DAY) & (np.cumsum(logs) >= DAY)
    return np.clip(features, -12, 12), is_read & logs & has_a_day & steady_for_an_hour(glucose)


def online_knn(section, points):
    """Each point's distance from the references of its time, which begin with the bundle's."""
    from sklearn.neighbors import NearestNeighbors

    settings = section.settings
    references = section.arrays["references_q8"] / 256
    every = settings["refresh_ticks"] or len(points)
    distances = []
    for start in range(0, len(points), every):
        batch = points[start : start + every]
        search = NearestNeighbors(n_neighbors=settings["neighbours"], algorithm="kd_tree")
        search.fit(references[: len(references) - settings["waiting"]])
        distances.append(search.kneighbors(batch)[0][:, -1])
        references = np.vstack([references[1:], batch[-1]])
    return np.concatenate(distances)


def is_high_and_not_falling(section, trace):
    run, glucose = predictor(section, trace), readings(trace)
    fall = moving_sum(run.usual + run.deviation, 12) / 12 - glucose
    return (glucose > section.settings["above_mgdl"]) & (fall <= section.settings["most_fall_mgdl"] + 1e-6)


def alarm_rows(section, active):
    quiet, reminder = section.settings["quiet_ticks"], section.settings["reminder_ticks"]
    alarms = []
    for row in np.flatnonzero(active):
        if not active[max(row - quiet, 0) : row].any() or (reminder and row - alarms[-1] >= reminder):
            alarms.append(row)
    return np.array(alarms, int)
