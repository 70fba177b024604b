"""Zheng's features, forest score and decision in floats, from the method's own parameters."""

from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter
from sklearn.ensemble._iforest import _average_path_length

from host.detectors.dropouts import bridged_readings, episodes, has_pump


def on_board(amounts, lag_min):
    """Two compartments in 1-minute steps, as they stand before each row's own amount."""
    decay = [1, 1 / lag_min - 1]
    first = lfilter([1], decay, np.repeat(amounts / 5, 5))
    second = lfilter([0, 1 / lag_min], decay, first)
    return np.append(0, (first + second)[4::5][:-1])


def features(section, trace):
    method, span = section.settings["method"], section.settings["method"]["slope_min"] // 5
    readings, _ = bridged_readings(trace)
    rise = (readings - np.roll(readings, span)).clip(-127, 127)
    growth = np.minimum(method["alpha"] * np.exp(method["gamma"] * rise / 18 / method["slope_min"]), 64)
    insulin_mu = 1000 * (trace.basal_u + trace.bolus_u)
    iob_mu = on_board(insulin_mu, section.settings["insulin_lag_min"])
    if method["scales_insulin"]:
        usual, usual_mu = 0.0, []
        for row, dose in enumerate(insulin_mu):
            usual += (dose - usual) / min(row + 1, 864)
            usual_mu.append(max(usual, 1e-3))
        iob_mu *= 50_000 / 288 / np.array(usual_mu)
    carbs_mmol = section.settings["mvp"]["carb_share"] * np.rint(trace.carbs_g) / 0.18016
    cob_mmol = on_board(carbs_mmol, section.settings["carb_lag_min"])
    dcob, diob = growth / (method["omega"] * cob_mmol + 1), growth / (method["upsilon"] * iob_mu + 1)
    return np.column_stack([np.roll(readings, 1) / 18, dcob, diob]), rise


def forest_score(section, points):
    nodes = iter(section.arrays["oblique_nodes"].tolist())
    paths = np.zeros(len(points))

    def descend(node, members):
        *normal, value = node
        if not any(normal):
            paths[members] += value / 256
            return
        goes_left = points[members] @ normal <= value / 256
        descend(next(nodes), members[goes_left])
        descend(next(nodes), members[~goes_left])

    for root in nodes:
        descend(root, np.arange(len(points)))
    method = section.settings["method"]
    return 2 ** (-paths / method["trees"] / _average_path_length([method["points_a_tree"]])[0])


def run(section, trace):
    method = section.settings["method"]
    points, rise = features(section, trace)
    _, steady = bridged_readings(trace)
    judged = (steady > method["slope_min"] // 5) & (np.arange(len(trace)) >= 60) & has_pump(trace)
    score = forest_score(section, points)
    counts = judged & ((rise > 0) | (not method["rising_only"]))
    low, high = (counts & (score > section.settings[f"{risk}_threshold"] / 2**14) for risk in ("low", "high"))
    detected = high | (np.convolve(low, np.ones(3))[: len(trace)] == 3)
    alarms = episodes(detected, method["quiet_min"] // 5)
    return SimpleNamespace(points=points, judged=judged, risk=1 * low + high, alarms=alarms)
