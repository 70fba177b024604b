"""The shapes of sensor faults, for simulated and real records alike.

The shapes vary widely, so that a detector cannot pass by learning one of them.
"""

import numpy as np

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.trace import SENSOR_FAULTS, STEP_MIN, Floats

READING_RANGE_MGDL = (40.0, 400.0)
ENDED_BY_A_NEW_SENSOR = ("amplitude_loss", "stuck")
SWITCHING_CHANCE = 0.2
COMPRESSION_LAG_MIN = (5, 12)


def sensor_fault(
    name: str, rows: int, size: float, rng: np.random.Generator, kind: str = ""
) -> tuple[Floats, Floats]:
    """Return a gain and an offset in mg/dL for each of the fault's `rows`, recovery included.

    The faulty reading is `gain * reading + offset_mgdl`, clipped to `READING_RANGE_MGDL`. `size` is the
    largest error in mg/dL, or for `amplitude_loss` the share of the signal lost by the last row. For
    `stuck` it is the frozen reading.
    """
    if name not in SENSOR_FAULTS:
        raise PumpwatchError(f"{name!r} is not a sensor fault. Give one of {', '.join(SENSOR_FAULTS)}.")
    if rows < 1:
        raise PumpwatchError(f"a sensor fault cannot last {rows} rows. Give 1 or more.")
    largest = 1 if name == "amplitude_loss" else READING_RANGE_MGDL[1]
    if not 0 < size <= largest:
        raise PumpwatchError(f"{name} cannot have size {size}. Give a size above 0, up to {largest:g}.")

    gain, offset_mgdl = np.ones(rows), np.zeros(rows)
    if name == "compression":
        offset_mgdl = -size * (_lagged_depth if kind == "lagged" else _compression_depth)(rows, rng)
    elif name == "spike":
        offset_mgdl[0] = size
    elif name == "jump":
        offset_mgdl = rng.choice([-size, size]) * (_switching if kind == "switching" else _jump_level)(
            rows, rng
        )
    elif name == "stuck":
        gain[:], offset_mgdl[:] = 0, size
    else:
        gain -= size * _loss_progress(rows, rng)
    return gain, offset_mgdl


def _compression_depth(rows: int, rng: np.random.Generator) -> Floats:
    """Above 0 in every row, and 1 at the deepest."""
    minute = np.arange(1, rows + 1) * float(STEP_MIN)
    end_min = (rows + 1) * STEP_MIN
    shape = rng.choice(["lag", "trapezoid", "half_sine", "abrupt"], p=[0.45, 0.2, 0.15, 0.2])
    if shape == "half_sine":
        depth = np.sin(np.pi * (minute / end_min) ** rng.uniform(0.6, 1.6))
    elif shape == "trapezoid":
        fall_min, rise_min = rng.uniform(0.05, 0.45, 2) * end_min
        depth = np.minimum(np.minimum(minute / fall_min, (end_min - minute) / rise_min), 1)
    else:
        fall_lag_min = rng.uniform(3, 20) if shape == "lag" else rng.uniform(0.5, 2)
        depth = _lagged_pulse(rows, fall_lag_min, rng.uniform(2, 18) if rng.random() < 0.8 else 0.5)
    # A sleeper shifts, and the pressure with them.
    wobble = np.interp(np.linspace(0, 3, rows), np.arange(4), rng.normal(size=4))
    depth *= np.exp(rng.uniform(0, 0.15) * wobble)
    return np.asarray(depth / depth.max())


def _lagged_depth(rows: int, rng: np.random.Generator) -> Floats:
    lag_min = rng.uniform(*COMPRESSION_LAG_MIN)
    depth = _lagged_pulse(rows, lag_min, lag_min)
    return np.asarray(depth / depth.max())


def _lagged_pulse(rows: int, fall_lag_min: float, rise_lag_min: float) -> Floats:
    minute, end_min = np.arange(1, rows + 1) * float(STEP_MIN), (rows + 1) * STEP_MIN
    # The pressure lifts three time constants before the end, so that little is left to recover.
    rise_lag_min = min(rise_lag_min, end_min / 5)
    lifted_min = end_min - 3 * rise_lag_min
    depth = 1 - np.exp(-np.minimum(minute, lifted_min) / fall_lag_min)
    return np.asarray(depth * np.exp(-np.maximum(minute - lifted_min, 0) / rise_lag_min))


def _switching(rows: int, rng: np.random.Generator) -> Floats:
    """At the offset first. Each later reading changes sides with the same chance."""
    return np.asarray(np.cumsum(np.append(1.0, rng.random(rows - 1) < SWITCHING_CHANCE)) % 2)


def _jump_level(rows: int, rng: np.random.Generator) -> Floats:
    """Stretches at the offset and at 0 in turn. The first and last rows are at the offset."""
    mean_dwell_rows = np.minimum(np.exp(rng.uniform(np.log(1.5), np.log(12), 2)), max(rows / 5, 1))
    unevenness = rng.choice([0, 0.3])
    level = np.zeros(rows)
    row, height = 0, 1.0
    while row < rows:
        at_offset, at_truth = np.minimum(rng.geometric(1 / mean_dwell_rows), max(rows // 3, 1))
        level[row : row + at_offset] = level[-1] = height
        row += at_offset + at_truth
        height = 1 - unevenness * rng.random()
    return level


def _loss_progress(rows: int, rng: np.random.Generator) -> Floats:
    """Rises to 1 at the last row."""
    elapsed = np.arange(1, rows + 1) / rows
    shape = rng.choice(["line", "power", "exponential", "s_curve"], p=[0.4, 0.25, 0.2, 0.15])
    if shape == "power":
        return np.asarray(elapsed ** rng.uniform(0.6, 2))
    if shape == "exponential":
        rate = rng.uniform(1, 4)
        return np.asarray(np.expm1(-rate * elapsed) / np.expm1(-rate))
    return elapsed**2 * (3 - 2 * elapsed) if shape == "s_curve" else elapsed
