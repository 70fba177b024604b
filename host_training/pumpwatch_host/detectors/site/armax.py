"""Identifies the site detectors' ARMAX predictor by the prediction-error method."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.signal import lfilter

from pumpwatch.features import site_features as device
from pumpwatch_codegen.section import Ints
from pumpwatch_host.engine import Words

Floats = NDArray[np.float64]

# Errors well past the sensor's noise are meals and faults, which should not bend the model.
OUTLIER_Q6 = 4 * 64
REFLECTION_MAX = 0.999
# Keeps the coefficients of an input that never varies, such as unlogged carbs, at zero.
INPUT_PENALTY = 1000.0
MAX_STEPS = 40


def stable_polynomial(free: Floats) -> Floats:
    """Map any numbers to a monic polynomial with its roots in the unit circle, by Levinson's recursion."""
    polynomial = np.ones(1)
    for reflection in REFLECTION_MAX * np.tanh(free):
        padded = np.append(polynomial, 0)
        polynomial = padded + reflection * padded[::-1]
    return polynomial


def identify(outputs: Sequence[Words], order: int) -> Ints:
    """Fit A y = B1 insulin + B2 carbs + C e to runs of the feature stage, and return `armax_q12`.

    The signals do not depend on the predictor with which the stage ran, except where a reading is missing.
    """
    rows = np.concatenate(outputs)
    counts = rows[:, device.OUT_WARM] * rows[:, device.OUT_READINGS_IN_A_ROW] > order
    read = np.flatnonzero(rows[:, device.OUT_READINGS_IN_A_ROW])
    deviation = np.interp(np.arange(len(rows)), read, rows[read, device.OUT_DEVIATION_Q6])
    inputs = rows[:, [device.OUT_EXTRA_INSULIN_Q10, device.OUT_EXTRA_CARBS_CG]].T.astype(float)

    def errors(free: Floats) -> Floats:
        poles, zeros, *gains = free.reshape(device.PAST_SIGNALS, order)
        driven = lfilter(stable_polynomial(poles), 1, deviation)
        for gain, signal in zip(gains, inputs, strict=True):
            driven -= lfilter([0, *gain], 1, signal)
        innovations = lfilter([1], stable_polynomial(zeros), driven)[counts]
        return np.concatenate([innovations, INPUT_PENALTY * np.ravel(gains)])

    start = np.zeros((device.PAST_SIGNALS, order))
    start[device.PAST_DEVIATIONS, 0] = -2
    best = least_squares(errors, start.ravel(), loss="soft_l1", f_scale=OUTLIER_Q6, max_nfev=MAX_STEPS)
    poles, zeros, *gains = best.x.reshape(start.shape)
    model = [-stable_polynomial(poles)[1:], stable_polynomial(zeros)[1:], *gains]
    return np.rint(np.array(model) * 2**device.MODEL_SHIFT).astype(np.int64)
