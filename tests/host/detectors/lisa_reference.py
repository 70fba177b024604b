"""Howsmon's rule in floats, in the paper's units."""

from types import SimpleNamespace

import numpy as np

from host.detectors.plain_signals import (
    DAY,
    absorbed,
    held,
    moving_sum,
    pump_logs,
    readings,
    steady_for_an_hour,
)


def lisa_reference(trace):
    raw = readings(trace)
    glucose, plasma = held(raw), absorbed(trace.basal_u + trace.bolus_u)
    has_a_day = np.arange(len(trace)) >= DAY - 1
    excess = moving_sum(glucose, 12) / 12 - moving_sum(glucose, DAY) / DAY
    gfm, slope = np.zeros((2, len(trace)))
    for row in np.flatnonzero(has_a_day & (excess > 1e-9)):
        gfm[row] = gfm[row - 1] + excess[row] * 5 / 60
    hours = np.lib.stride_tricks.sliding_window_view(glucose, 12)
    slope[11:] = np.polyfit(5 * np.arange(12), hours.T, 1)[0]
    ifm = (moving_sum(plasma, 12) / 12) / np.maximum(moving_sum(plasma, DAY) / DAY, 1e-9) - 1
    judged = has_a_day & ~np.isnan(raw) & steady_for_an_hour(raw) & pump_logs(trace)
    active = judged & (gfm > 100) & (ifm > 0.4) & (slope > 0.3 + 1e-9)
    alarms = []
    for row in np.flatnonzero(active):
        if not alarms or row - alarms[-1] >= 36:
            alarms.append(row)
    return SimpleNamespace(
        gfm=gfm, ifm=ifm, slope=slope, judged=judged, active=active, alarms=np.array(alarms)
    )
