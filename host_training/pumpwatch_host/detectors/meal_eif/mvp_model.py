"""Zheng's modified Medtronic Virtual Patient, and its identification by non-linear least squares."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.optimize import least_squares

from pumpwatch.detectors.meal_eif import MGDL_PER_MMOL, WARM_UP_TICKS
from pumpwatch.inputs.sample import CARBS_MAX_G, INSULIN_MAX_MU, LONGEST_BRIDGED_TICKS
from pumpwatch_codegen.detectors.meal_eif import LAG_RANGE_MIN
from pumpwatch_host.engine import MU_PER_U
from pumpwatch_host.traces.trace import STEP_MIN, Floats, Trace

MMOL_PER_G = 1000 / 180.16
# Only the ratios A_G / V_G and S_I / V_I show in glucose, and the three insulin lags can trade places. A weak
# pull toward the paper's subject settles these, and the carb parameters of a record without carbs.
PRIOR_WEIGHT = 3.0
OUTLIER_MMOL = 2.0
MAX_EVALUATIONS = 40


class Mvp(NamedTuple):
    """The defaults are the subject that the paper prints."""

    carb_share: float = 0.86
    carb_lag_min: float = 51.7
    insulin_lag_min: float = 97.6
    elimination_per_min: float = 0.09
    insulin_volume_l: float = 12.3
    glucose_volume_l: float = 6.5
    sensitivity_l_mu_min: float = 3.96e-4
    effectiveness_per_min: float = 0.026
    effect_decay_per_min: float = 0.01
    basal_glucose_mmol: float = 8.62


LOWEST = Mvp(0.3, LAG_RANGE_MIN[0], LAG_RANGE_MIN[0], 0.02, 3, 2, 1e-6, 1e-4, 1e-3, 2)
HIGHEST = Mvp(1.2, LAG_RANGE_MIN[1], LAG_RANGE_MIN[1], 0.5, 40, 60, 1e-2, 0.1, 0.2, 200)


def predict_mmol(model: Mvp, trace: Trace) -> Floats:
    """The glucose that the logged insulin and carbs alone would give, from rest after each long gap."""
    return np.asarray(_run(np.array(model), *_inputs(trace)))


def identify(trace: Trace) -> Mvp:
    """Fit all ten parameters to the readings, leaving out the first 5 hours, in which the state settles."""
    inputs = _inputs(trace)
    measured = trace.glucose_mgdl / MGDL_PER_MMOL
    used = np.isfinite(measured) & (np.arange(len(trace)) >= WARM_UP_TICKS)
    prior = np.log(Mvp())

    def errors(logs: Floats) -> Floats:
        misfit = (_run(np.exp(logs), *inputs) - measured)[used]
        return np.concatenate([misfit, PRIOR_WEIGHT * (logs - prior)])

    # A robust loss, since a real record has unlogged meals that would distort a least-squares fit.
    bounds = np.log(LOWEST), np.log(HIGHEST)
    best = least_squares(
        errors,
        prior,
        bounds=bounds,
        loss="soft_l1",
        f_scale=OUTLIER_MMOL,
        ftol=1e-5,
        max_nfev=MAX_EVALUATIONS,
    )
    return Mvp(*np.exp(best.x).tolist())


def _inputs(trace: Trace) -> tuple[Floats, Floats, Floats, float]:
    carbs_mmol = np.nan_to_num(trace.carbs_g).clip(0, CARBS_MAX_G) * MMOL_PER_G
    insulin_mu = (np.nan_to_num(trace.basal_u + trace.bolus_u) * MU_PER_U).clip(0, INSULIN_MAX_MU)
    minutes = np.diff(trace.minutes, prepend=trace.minutes[0]).astype(float)
    minutes[(minutes < 0) | (minutes > LONGEST_BRIDGED_TICKS * STEP_MIN)] = 0
    return carbs_mmol, insulin_mu, minutes, float(np.nanmedian(trace.basal_u)) * MU_PER_U / STEP_MIN


@njit(cache=True)
def _run(
    model: Floats, carbs_mmol: Floats, insulin_mu: Floats, minutes: Floats, basal_mu_min: float
) -> Floats:
    """The paper's appendix in its own symbols, in 1-minute steps. A row of 0 minutes starts from rest."""
    a_g, tau_d, tau_s, k_e, v_i, v_g, s_i, p1, p2, g_b = model
    glucose = np.empty(len(minutes))
    d1 = d2 = s1 = s2 = plasma = effect = level = 0.0
    for row in range(len(minutes)):
        if minutes[row] == 0:
            d1 = d2 = 0.0
            s1 = s2 = basal_mu_min * tau_s
            plasma = basal_mu_min / (v_i * k_e)
            effect = s_i * plasma
            level = p1 * g_b / (p1 + effect)
        for _ in range(int(minutes[row])):
            # Implicit in glucose, so that no trial of the optimiser can diverge.
            level = (level + p1 * g_b + d2 / (v_g * tau_d)) / (1 + p1 + effect)
            effect += p2 * (s_i * plasma - effect)
            plasma += s2 / (v_i * tau_s) - k_e * plasma
            s2 += (s1 - s2) / tau_s
            s1 += insulin_mu[row] / minutes[row] - s1 / tau_s
            d2 += (d1 - d2) / tau_d
            d1 += a_g * carbs_mmol[row] / minutes[row] - d1 / tau_d
        glucose[row] = level
    return glucose
