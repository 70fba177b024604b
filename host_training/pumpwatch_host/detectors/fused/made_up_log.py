"""Gives a sensor-only record a plausible insulin log, so that it can carry injected pump faults.

The log is made from the readings, later ones too. It serves training alone, and no figure rests on it.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, Floats, Trace

DAILY_U = 40
GRAMS_PER_U = 9
LEAST_MEAL_RISE_MGDL = 20
WAKING_MIN = (7 * 60, 23 * 60)


def with_made_up_log(trace: Trace, rng: np.random.Generator) -> Trace:
    rows, has_reading = np.arange(len(trace)), np.isfinite(trace.glucose_mgdl)
    glucose = uniform_filter1d(np.interp(rows, rows[has_reading], trace.glucose_mgdl[has_reading]), 3)
    is_awake = (trace.minute_of_day >= WAKING_MIN[0]) & (trace.minute_of_day < WAKING_MIN[1])
    meals, corrections = _meal_boluses(glucose, is_awake, rng), _corrections(glucose, is_awake, rng)
    basal_share = rng.uniform(0.35, 0.7)
    units = (1 - basal_share) * DAILY_U * trace.days / max((meals + corrections).sum(), 1)
    basal = _basal(glucose, rng)
    return replace(
        trace,
        basal_u=basal / basal.mean() * basal_share * DAILY_U / ROWS_PER_DAY,
        bolus_u=(meals + corrections) * units,
        carbs_g=np.rint(meals * units * GRAMS_PER_U * rng.lognormal(0, 0.2, len(trace))),
        insulin_unknown=None,
    )


def _meal_boluses(glucose: Floats, is_awake: np.ndarray, rng: np.random.Generator) -> Floats:
    """In units of a usual meal: near most rises, and at times when a bolus left no rise to see."""
    rise = np.append(glucose[ROWS_PER_HOUR:], [glucose[-1]] * ROWS_PER_HOUR)[: len(glucose)] - glucose
    starts, _ = find_peaks(rise, LEAST_MEAL_RISE_MGDL, distance=2 * ROWS_PER_HOUR)
    starts = starts[rng.random(len(starts)) < rng.uniform(0.4, 0.9) * np.where(is_awake[starts], 1, 0.15)]
    offsets = rng.normal(rng.uniform(-3, 3), 4, len(starts)).round().astype(int)
    boluses = 1.0 * (is_awake & (rng.random(len(glucose)) < rng.uniform(0.5, 2) / ROWS_PER_DAY))
    boluses[np.clip(starts + offsets, 0, len(glucose) - 1)] = (rise[starts] / 50) ** 0.3
    return boluses * rng.lognormal(0, 0.5, len(glucose))


def _corrections(glucose: Floats, is_awake: np.ndarray, rng: np.random.Generator) -> Floats:
    chance = rng.uniform(0.02, 0.1) * np.where(is_awake, 1, rng.choice([0.1, 1]))
    is_corrected = (glucose > rng.uniform(160, 230)) & (rng.random(len(glucose)) < chance)
    return is_corrected * (glucose - 120) / 300 * rng.lognormal(0, 0.5, len(glucose))


def _basal(glucose: Floats, rng: np.random.Generator) -> Floats:
    """Flat, or that of a closed loop which follows glucose and its trend."""
    if rng.random() < 0.25:
        return np.ones(len(glucose))
    predicted = glucose + 6 * np.diff(glucose, prepend=glucose[0])
    share = np.clip((predicted - 65) / 50, 0, 1) + np.clip((predicted - 150) / 80, 0, rng.uniform(0.2, 2))
    noisy = share * rng.lognormal(0, 0.3, len(glucose))
    return np.asarray(uniform_filter1d(noisy, rng.choice([1, 6, 12]))).clip(0.001)
