"""How the float references read a trace whose rows are 5 minutes apart, with readings missing."""

import numpy as np
from hypothesis import strategies as st

from support.samples import make_trace


def bridged_readings(trace):
    """Whole readings, with dropouts on a straight line; and for each row, the rows since readings resumed.

    A window that ends on a reading holds only dropouts that are over, so nothing here looks ahead.
    """
    assert (np.diff(trace.minutes) == 5).all()
    rows = np.arange(len(trace))
    is_read = np.isfinite(trace.glucose_mgdl)
    whole = np.rint(trace.glucose_mgdl[is_read]).clip(40, 400)
    readings = np.floor(np.interp(rows, rows[is_read], whole) + 0.5 + 1e-9)
    resumed = rows[is_read][np.diff(rows[is_read], prepend=-99) > 5]
    since = rows - resumed[np.maximum(np.searchsorted(resumed, rows, side="right") - 1, 0)] + 1
    return readings, np.where(is_read, since, 0)


def has_pump(trace):
    """Whether basal insulin was logged in the last 12 hours."""
    return np.convolve(np.rint(trace.basal_u * 1000) > 0, np.ones(144))[: len(trace)] > 0


def episodes(active, quiet_rows):
    rows = np.flatnonzero(active)
    return set(rows[np.diff(rows, prepend=-(10**6)) > quiet_rows].tolist())


def episode_agreement(ours, theirs):
    """The share of alarms (record, row, ...), from either side, that the other raises within 10 minutes."""
    matched = sum(
        any((name, row + shift, *rest) in other for shift in range(-2, 3))
        for alarms, other in ((ours, theirs), (theirs, ours))
        for name, row, *rest in alarms
    )
    return matched / (len(ours) + len(theirs))


WANDERINGS = st.tuples(
    st.integers(0, 2**32 - 1), st.floats(40, 400), st.floats(0.5, 40), st.floats(10, 250), st.integers(0, 12)
)


def wandering_trace(seed, start_mgdl, step_mgdl, daily_u, dropouts, rows=400):
    """A random walk between the sensor's limits, with meals and dropouts."""
    rng = np.random.default_rng(seed)
    walk = start_mgdl + np.cumsum(rng.normal(0, step_mgdl, rows))
    glucose = np.rint(400 - np.abs((walk - 40) % 720 - 360))
    for start in rng.integers(1, rows, dropouts):
        glucose[start : start + rng.integers(1, 8)] = np.nan
    eats = rng.random(rows) < 0.015
    return make_trace(
        glucose,
        basal_u=np.round(daily_u / 576 * rng.uniform(0.2, 1.8, rows), 3),
        bolus_u=np.round(eats * daily_u / 8 * rng.random(rows), 2),
        carbs_g=eats * rng.integers(0, 150, rows),
    )
