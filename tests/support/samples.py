"""Inputs for the device code."""

import numpy as np

from pumpwatch.inputs import sample
from pumpwatch_host.traces import Trace

START = np.datetime64("2025-01-06T00:00:00")


def make_trace(glucose_mgdl, basal_u=0.08, bolus_u=0.0, carbs_g=0.0, set_change=False, **fields):
    glucose = np.asarray(glucose_mgdl, float)

    def column(values, kind=float):
        return np.broadcast_to(values, glucose.shape).astype(kind)

    time = START + np.arange(len(glucose)) * np.timedelta64(300, "s")
    amounts = column(basal_u), column(bolus_u), column(carbs_g), column(set_change, bool)
    return Trace(fields.pop("name", "made"), time, glucose, *amounts, **fields)


def extreme_samples(rows, seed=0):
    """Stretches of the worst that firmware could pass, with gaps, clock faults and a counter wrap."""
    rng = np.random.default_rng(seed)
    samples = np.zeros((rows, sample.IN_WORDS), np.int64)
    choices = {
        sample.IN_GLUCOSE_MGDL: [40, 400, 40, 400, 120, 1000, 20, -1],
        sample.IN_BASAL_MU: [0, 1, 80, sample.INPUT_MAX, sample.INPUT_MAX],
        sample.IN_BOLUS_MU: [0, 0, 5000, sample.INPUT_MAX],
        sample.IN_CARBS_G: [0, 0, 60, sample.INPUT_MAX],
    }
    for column, values in choices.items():
        start = 0
        while start < rows:
            length = min(int(rng.choice([3, 15, 80, 400])), rows - start)
            pair = rng.choice(values, 2)
            pattern = [np.zeros(length, int), np.arange(length) % 2, rng.integers(2, size=length)]
            samples[start : start + length, column] = pair[pattern[rng.integers(3)]]
            start += length
    samples[:, sample.IN_FLAGS] = rng.random(rows) < 0.002
    steps = np.where(rng.random(rows) < 0.01, rng.choice([0, 1, -60, 10, 30, 45, 5000], rows), 5)
    minutes = np.cumsum(steps)
    samples[:, sample.IN_MINUTES] = (minutes - minutes[rows // 2]) & sample.MINUTES_MASK
    return samples.astype(np.int32)
