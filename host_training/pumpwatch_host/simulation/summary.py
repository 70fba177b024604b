"""The figures by which a simulated cohort is compared with a published one."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from pumpwatch_host.traces.trace import Trace

TARGET_RANGE_MGDL = (70, 180)


def summarise(traces: Sequence[Trace]) -> dict[str, Any]:
    """Return the count of each fault, and the mean and SD over people of the readings in each range."""
    percents = np.array([_percent_by_range(trace) for trace in traces])
    ranges = ("below_range_percent", "in_range_percent", "above_range_percent")
    return {
        "people": len(traces),
        "days": round(traces[0].days),
        **{
            name: {"mean": round(float(column.mean()), 1), "sd": round(float(column.std()), 1)}
            for name, column in zip(ranges, percents.T, strict=True)
        },
        "faults": dict(sorted(Counter(fault.name for trace in traces for fault in trace.faults).items())),
    }


def _percent_by_range(trace: Trace) -> tuple[float, float, float]:
    readings = trace.glucose_mgdl[~np.isnan(trace.glucose_mgdl)]
    below = 100 * float(np.mean(readings < TARGET_RANGE_MGDL[0]))
    above = 100 * float(np.mean(readings > TARGET_RANGE_MGDL[1]))
    return below, 100 - below - above, above
