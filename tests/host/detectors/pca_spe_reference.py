"""The thesis's online detection in floats, from a bundle's arrays, in the thesis's own formulas."""

from types import SimpleNamespace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from host.detectors.dropouts import bridged_readings, episodes, has_pump

INFUSION = 1
VARIANCE = 4


def features_of(windows, insulin_u):
    length = windows.shape[1]
    steps = np.diff(windows)
    last_move = np.maximum.accumulate(np.where(steps != 0, np.arange(length - 1), 0), axis=1)
    direction = np.take_along_axis(steps, last_move, axis=1)
    turns = (direction[:, 1:] * direction[:, :-1] < 0).sum(axis=1)
    largest, slope = windows.max(axis=1) - windows.min(axis=1), windows[:, -1] - windows[:, 0]
    columns = {
        "SWS": largest / length,
        "DG": slope / length,
        "SDG": np.diff(steps).sum(axis=1) / (length - 1),
        "V": np.var(windows, axis=1, ddof=1),
        "G": windows[:, -1],
        "WS": slope,
        "LD": largest,
        "M": windows.mean(axis=1),
        "NT": turns,
        "SII": np.minimum(insulin_u, 32.767),
    }
    return np.column_stack([np.ones(len(windows)), *columns.values()])


def run_chart(section, number, trace):
    def array(name):
        return section.arrays[f"chart{number}_{name}"]

    readings, steady = bridged_readings(trace)
    length = len(array("mean"))
    windows = sliding_window_view(np.pad(readings, (length - 1, 0), "edge"), length)
    insulin_u = np.convolve(trace.basal_u + trace.bolus_u, np.ones(length))[: len(trace)]
    features = features_of(windows, insulin_u)
    scaled = (windows - array("mean")) / array("scale")
    kept = array("loadings")[:, : section.settings[f"chart{number}_components"]]
    spe = np.column_stack([((scaled - scaled @ p.T @ p) ** 2).sum(axis=1) for p in kept])
    shares = spe / array("limits")

    discriminants = features @ array("class_weights").T
    likelihoods = array("likelihoods")[discriminants.argmax(axis=1)]
    fault_limit = section.settings[f"chart{number}_fault_limit"] / 2**15 - 1e-9
    judged = steady >= length
    is_faulty = (likelihoods * (shares > section.settings["threshold"] / 1024)).sum(axis=1) >= fault_limit
    reached = [(likelihoods * (shares >= share[:, None])).sum(axis=1) >= fault_limit for share in shares.T]
    runner_up, best = np.sort(discriminants)[:, -2:].T
    # The device rounds the variance to a quarter, and its weight to about one part in a thousand.
    doubt = 0.02 + np.ptp(array("class_weights")[:, VARIANCE]) * (0.125 + features[:, VARIANCE] / 1000)
    return SimpleNamespace(
        score=np.minimum((shares * np.transpose(reached)).max(axis=1), 16) * judged,
        is_faulty=is_faulty & judged,
        name=(features @ array("fault_weights").T).argmax(axis=1),
        class_is_clear=(best - runner_up > doubt) | (not array("class_weights").any()),
    )


def run(section, trace):
    """Each chart's results, the fault named on each row, and the alarms as (row, fault)."""
    charts = [run_chart(section, number, trace) for number in range(section.settings["charts"])]
    bits = section.arrays["fault_bits"]
    votes = np.zeros((len(trace), len(bits)))
    for chart in charts:
        votes[np.arange(len(trace)), chart.name] += chart.is_faulty * (1000 + chart.score)
    named = bits[votes.argmax(axis=1)] * votes.any(axis=1)
    quiet = section.settings["quiet_ticks"]
    rows = episodes((named == INFUSION) & has_pump(trace), quiet) | episodes(named > INFUSION, quiet)
    return SimpleNamespace(charts=charts, named=named, alarms={(row, named[row]) for row in rows})
