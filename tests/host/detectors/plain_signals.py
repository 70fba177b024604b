"""Float versions of the inputs that the references share, for traces with a row each 5 minutes."""

import numpy as np
from hypothesis import strategies as st
from scipy.signal import lfilter

from pumpwatch_host.traces import read_trace
from support.samples import make_trace

DAY = 288


def readings(trace):
    return np.clip(np.rint(trace.glucose_mgdl), 40, 400)


def rows_since(happened):
    """0 on a row where it happened; before the first, counted from a row before the start."""
    rows = np.arange(len(happened))
    return rows - np.maximum.accumulate(np.where(happened, rows, -1))


def held(glucose):
    return np.nan_to_num(
        glucose[np.maximum(np.arange(len(glucose)) - rows_since(~np.isnan(glucose)), 0)], nan=120
    )


def pump_logs(trace):
    has_basal = trace.basal_u >= 0.0005
    return (rows_since(has_basal) < 144) & (np.cumsum(has_basal) > 0)


def steady_for_an_hour(glucose):
    is_read = ~np.isnan(glucose)
    return rows_since((rows_since(is_read) > 4) | (np.cumsum(is_read) == 0)) >= 12


def absorbed(doses):
    each_minute = np.repeat(doses / 5, 5)
    return lfilter([0.02], np.convolve([1, -0.98], [1, -0.98]), each_minute)[4::5]


def moving_sum(values, rows):
    return np.convolve(values, np.ones(rows))[: len(values)]


def episodes(active, quiet_rows):
    return np.flatnonzero(active & (moving_sum(active, quiet_rows + 1) == 1))


def real_records(shared_data):
    return [read_trace(path) for path in sorted((shared_data / "real").glob("*.csv"))]


def agreement(runs):
    """From each record's (decisions, alarm rows) on the device and in floats, the shares that agree.

    Two alarms agree if they are within 30 minutes; an alarm that either side raises alone counts against.
    """
    same = rows = matched = alone = 0
    for (decisions, alarms), (float_decisions, float_alarms) in runs:
        same += (decisions == float_decisions).sum()
        rows += len(decisions)
        near = np.abs(np.subtract.outer(alarms, float_alarms)) <= 6
        matched += near.any(axis=1).sum()
        alone += (~near.any(axis=1)).sum() + (~near.any(axis=0)).sum()
    print(f"decisions {same / rows:.5f} of {rows}, episodes {matched} of {matched + alone}")
    assert matched >= 15, "too few alarms to compare"
    return same / rows, matched / (matched + alone)


@st.composite
def lives(draw, days=4):
    """Wandering glucose with dropouts, for people on 20 to 200 U a day, with or without entries."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    rows = days * DAY
    swing, daily_u = draw(st.floats(0.2, 3)), draw(st.floats(20, 200))
    glucose = draw(st.integers(100, 220)) + lfilter([swing], [1, -1.8, 0.81], rng.normal(size=rows))
    glucose = np.clip(np.rint(glucose + np.linspace(0, draw(st.integers(-50, 150)), rows)), 40, 400)
    for start in rng.integers(rows, size=draw(st.integers(0, 6))):
        glucose[start : start + rng.choice([1, 3, 5, 30])] = np.nan
    eats = rng.random(rows) < 5 / DAY
    return make_trace(
        glucose,
        basal_u=np.round(daily_u / DAY * rng.uniform(0.2, 0.8, rows), 3),
        bolus_u=np.round(eats * daily_u * rng.uniform(0.02, 0.15, rows), 2),
        carbs_g=eats * rng.integers(10, 90, rows) * draw(st.booleans()),
        set_change=(rng.random(rows) < 0.4 / DAY) & draw(st.booleans()),
    )
