"""Turns a trace into what a poorer export of the same life would hold."""

from dataclasses import replace

import numpy as np

from pumpwatch_host.traces.trace import ROWS_PER_DAY, Trace


def every_15_minutes(trace: Trace) -> Trace:
    return replace(trace, glucose_mgdl=np.where(np.arange(len(trace)) % 3, np.nan, trace.glucose_mgdl))


def without_insulin(trace: Trace) -> Trace:
    nothing = np.zeros(len(trace))
    return replace(trace, basal_u=nothing, bolus_u=nothing, carbs_g=nothing, basal_estimated=None)


def with_estimated_basal(trace: Trace, untouched: Trace, is_marked: bool = True) -> Trace:
    """Spread each day's basal flat. It is taken from `untouched`, or a fault would show before it began."""
    day = np.arange(len(trace)) // ROWS_PER_DAY
    basal_u = (np.bincount(day, untouched.basal_u) / np.bincount(day))[day]
    marks = np.ones(len(trace), bool) if is_marked else None
    return replace(trace, basal_u=basal_u, insulin_unknown=marks, basal_estimated=marks)
