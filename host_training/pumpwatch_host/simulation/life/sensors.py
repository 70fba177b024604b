"""The error of a healthy sensor, and its dropouts."""

import numpy as np
from numpy.typing import NDArray

from pumpwatch_host.simulation.compiling import compiled_entry
from pumpwatch_host.simulation.physiology import simglucose_tables
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR, Floats

SESSION_ROWS = 10 * ROWS_PER_DAY
WARM_UP_ROWS = 2 * ROWS_PER_HOUR
LONG_DROPOUT_SHARE = 0.1

# Dexcom G6 (Vettoretti et al. 2019): reading = (a0 + a1 d + a2 d^2) glucose + b0 + AR(2) noise, d in days.
G6_GAIN_MEAN = np.array([0.942, 0.0049, -0.00059])
G6_GAIN_SD = np.array([0.115, 0.043, 0.0037])
G6_GAIN_CORRELATION = np.array([[1, -0.80, 0.73], [-0.80, 1, -0.98], [0.73, -0.98, 1]])
G6_GAIN_RANGE = (0.7, 1.3)
G6_OFFSET_MGDL = (6.38, 5.39)
G6_AR_MEAN = np.array([1.26, -0.402])
G6_AR_SD = np.array([0.144, 0.137])
G6_AR_CORRELATION = np.array([[1, -0.93], [-0.93, 1]])
G6_SLOWEST_POLE = 0.97
G6_NOISE_SD_MGDL = (3.25, 0.85)

SIMGLUCOSE_KNOT_ROWS = 3


def draw_error(sensor: str, rows: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return each row's gain and offset: reading = gain x tissue glucose + offset."""
    if sensor == "g6":
        gains, offsets = zip(*(_g6_session(rng) for _ in range(0, rows, SESSION_ROWS)), strict=True)
        return np.concatenate(gains)[:rows], np.concatenate(offsets)[:rows]
    return np.ones(rows), _simglucose_noise(rows, rng) if sensor == "simglucose" else np.zeros(rows)


def draw_dropouts(per_day: float, rows: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Mark the missing readings: mostly under 20 minutes, and 2 hours for each new sensor."""
    missing = np.zeros(rows, dtype=bool)
    if per_day == 0:
        return missing
    for start in range(SESSION_ROWS, rows, SESSION_ROWS):
        missing[start : start + WARM_UP_ROWS] = True
    for start in np.flatnonzero(rng.random(rows) < per_day / ROWS_PER_DAY).tolist():
        is_long = rng.random() < LONG_DROPOUT_SHARE
        length = 3 + rng.geometric(0.12) if is_long else rng.choice([1, 2, 3], p=[0.6, 0.25, 0.15])
        missing[start : start + length] = True
    return missing


def _g6_session(rng: np.random.Generator) -> tuple[Floats, Floats]:
    day = np.arange(SESSION_ROWS) / ROWS_PER_DAY
    while True:
        a0, a1, a2 = _correlated(G6_GAIN_MEAN, G6_GAIN_SD, G6_GAIN_CORRELATION, rng)
        gain = a0 + a1 * day + a2 * day**2
        if G6_GAIN_RANGE[0] < gain.min() and gain.max() < G6_GAIN_RANGE[1]:
            break
    while True:
        alpha1, alpha2 = _correlated(G6_AR_MEAN, G6_AR_SD, G6_AR_CORRELATION, rng)
        if np.abs(np.roots([1, -alpha1, -alpha2])).max() < G6_SLOWEST_POLE:
            break
    noise_mgdl = rng.normal(0, max(rng.normal(*G6_NOISE_SD_MGDL), 1.0), SESSION_ROWS)
    _autoregress(noise_mgdl, alpha1, alpha2)
    return gain, rng.normal(*G6_OFFSET_MGDL) + noise_mgdl


def _correlated(mean: Floats, sd: Floats, correlation: Floats, rng: np.random.Generator) -> Floats:
    return mean + sd * (np.linalg.cholesky(correlation) @ rng.normal(size=len(mean)))


def _simglucose_noise(rows: int, rng: np.random.Generator) -> Floats:
    """AR(1) noise each 15 minutes, through a Johnson SU transform, joined by a cubic spline."""
    from scipy.interpolate import CubicSpline

    dexcom = simglucose_tables.table("sensor_params.csv", "The 'simglucose' sensor")["Dexcom"]
    knots = np.arange(0, rows + SIMGLUCOSE_KNOT_ROWS, SIMGLUCOSE_KNOT_ROWS)
    normal = dexcom["PACF"] * rng.normal(size=len(knots))
    _autoregress(normal, dexcom["PACF"], 0.0)
    noise_mgdl = dexcom["xi"] + dexcom["lambda"] * np.sinh((normal - dexcom["gamma"]) / dexcom["delta"])
    return np.asarray(CubicSpline(knots, noise_mgdl)(np.arange(rows)))


@compiled_entry
def _autoregress(noise: Floats, alpha1: float, alpha2: float) -> None:
    for row in range(2, len(noise)):
        noise[row] += alpha1 * noise[row - 1] + alpha2 * noise[row - 2]
