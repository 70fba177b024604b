"""Fine-tunes on made-up failures that the injector lacks, in the pump records of the folder that is given.

Prints each kind's gain, cross-validated by person, and its time on one core. Exits with 1 if either is poor.
"""

import sys
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pumpwatch_host.traces import Fault, Trace, read_traces
from pumpwatch_host.traces.trace import ROWS_PER_DAY, ROWS_PER_HOUR
from pumpwatch_host.training import fine_tune

LEAST_GAIN = 0.2
MOST_SECONDS_FOR_500_DAYS = 180
EVERY_DAYS = 10
ROWS = 8 * ROWS_PER_HOUR
ONSET_ROWS = 2 * ROWS_PER_HOUR
LABELLED_AS = {"hidden leak": "infusion", "sagging sensor": "compression", "wavering sensor": "jump"}


def with_new_faults(trace: Trace, kinds: Sequence[str], every_days: int, seed: int) -> Trace:
    """Add faults of 8 hours, taking `kinds` in turn."""
    rng = np.random.default_rng(seed)
    glucose, basal, faults = trace.glucose_mgdl.copy(), trace.basal_u.copy(), []
    onset = np.minimum(np.arange(ROWS) / ONSET_ROWS, 1)
    for number, day in enumerate(range(2, int(trace.days) - 2, every_days)):
        start, kind = ROWS_PER_DAY * day + int(rng.integers(ROWS_PER_DAY)), kinds[number % len(kinds)]
        rows = slice(start, start + ROWS)
        if kind == "hidden leak":
            glucose[rows] += 50 * onset
            glucose[rows.stop : rows.stop + ONSET_ROWS] += np.linspace(50, 0, ONSET_ROWS)
            basal[rows] += rng.uniform(2, 3) * np.nanmean(trace.basal_u) * onset
        elif kind == "sagging sensor":
            glucose[rows] += (40 - 0.85 * glucose[rows]) * onset
        else:
            glucose[rows] += rng.uniform(8, 16) * np.sin(2 * np.pi * np.arange(ROWS) / rng.uniform(5, 9))
        faults.append(Fault(LABELLED_AS[kind], rows.start, rows.stop))
    return replace(trace, glucose_mgdl=np.rint(glucose).clip(40, 400), basal_u=basal, faults=tuple(faults))


def main(folder: str) -> int:
    records, is_good = list(read_traces([folder])), True
    days = sum(record.days for record in records)
    for kind, fault in LABELLED_AS.items():
        labelled = [with_new_faults(record, [kind], EVERY_DAYS, seed) for seed, record in enumerate(records)]
        start = time.process_time()
        after = fine_tune(labelled).sections["fused"].figures[fault]
        seconds, before, injected = time.process_time() - start, after["before"], after["injected"]
        print(
            f"{kind}, {after['faults']} labels: recall {before['recall']:.2f} -> {after['recall']:.2f}, "
            f"false alarms a day {before['false_alarms_a_day']:.3f} -> {after['false_alarms_a_day']:.3f}, "
            f"injected {fault} {injected['before']:.2f} -> {injected['after']:.2f}; "
            f"{seconds:.0f} CPU s for {days:.0f} days"
        )
        is_good &= after["recall"] - before["recall"] >= LEAST_GAIN
        is_good &= seconds * 500 / days < MOST_SECONDS_FOR_500_DAYS
    return 0 if is_good else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
