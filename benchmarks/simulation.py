"""Times 100 people x 90 days on each physiology, and sets time in range beside Table I of Idi et al.

Exits with 1 if a cohort takes longer than two minutes.
"""

import argparse
import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np

from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from pumpwatch_host.simulation.summary import summarise
from pumpwatch_host.traces.trace import ROWS_PER_DAY
from pumpwatch_host.workers import workers

LIMIT_S = 120
MIDNIGHT_STOP = FaultPlan("infusion", every_days=30, start_hours=(0, 0))
TABLE_I = {"none": "5.6 (5.2) | 76.1 (9.8) | 18.3 (9.6)", "monthly": "5.6 (5.2) | 75.1 (9.7) | 19.2 (9.4)"}


def ranges(summary: dict[str, Any]) -> str:
    return " | ".join(
        "{mean} ({sd})".format(**summary[f"{name}_range_percent"]) for name in ("below", "in", "above")
    )


def time_in_range(size: Cohort) -> float:
    """Print a row for each cohort, and return the longest time taken."""
    print("| Cohort | Stops | Below 70, % | 70-180, % | Above 180, % | Rise in a stop, mg/dL | Seconds |")
    print("|---|---|---|---|---|---|---|")
    for stops, published in TABLE_I.items():
        print(f"| Idi et al., Table I | {stops} | {published} | | |")
    slowest_s = 0.0
    for physiology in ("hovorka", "padova"):
        for therapy, faults in (("closed", ()), ("closed", (MIDNIGHT_STOP,)), ("open", (MIDNIGHT_STOP,))):
            cohort = replace(size, physiology=physiology, therapy=therapy, faults=faults)
            simulate_person(cohort, 0)  # compiles, the first time
            began = time.perf_counter()
            traces = simulate(cohort)
            seconds = time.perf_counter() - began
            slowest_s = max(slowest_s, seconds)
            rises = [
                trace.truth["true_glucose_mgdl"][fault.stop - 1]
                - trace.truth["true_glucose_mgdl"][fault.start]
                for trace in traces
                for fault in trace.faults
            ]
            rise = "{:.0f} ({:.0f}-{:.0f})".format(*np.percentile(rises, [50, 10, 90])) if rises else ""
            print(
                f"| `{physiology}`, {therapy} loop | {'monthly' if faults else 'none'} "
                f"| {ranges(summarise(traces))} | {rise} | {seconds:.1f} |"
            )
    return slowest_s


def fasting_stop() -> None:
    cohort = Cohort(
        "padova", people=10, days=1, therapy="open", meals="none", sensitivity_variation=0, corrections=False,
        faults=(FaultPlan("infusion", at_hours=1),),
    )  # fmt: skip
    rises = [np.ptp(trace.truth["true_glucose_mgdl"][: trace.faults[0].stop]) for trace in simulate(cohort)]
    print("Fasting rise of adult#001 to #010 in a 6 h stop, mg/dL:", *(f"{rise:.0f}" for rise in rises))


def extended_wear(size: Cohort) -> None:
    print("| Extended wear | Sets | Failing when removed | Of those, removed early | Sound, removed early |")
    print("|---|---|---|---|---|")
    for physiology in ("hovorka", "padova"):
        cohort = replace(
            size, physiology=physiology, therapy="open", set_wear_days=7, set_failure_share=0.4,
            replace_failed_sets=True,
        )  # fmt: skip
        failed, early = [], []
        for trace in simulate(cohort):
            changes = np.flatnonzero(trace.set_change)
            failed += np.isin(changes[1:], [fault.stop for fault in trace.faults]).tolist()
            early += (np.diff(changes // ROWS_PER_DAY) < cohort.set_wear_days).tolist()
        is_failed, is_early = np.array(failed), np.array(early)
        print(
            f"| `{physiology}` | {len(failed)} | {is_failed.mean():.0%} | {is_early[is_failed].mean():.0%} "
            f"| {is_early[~is_failed].mean():.0%} |"
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=100)
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    size = Cohort(people=arguments.people, days=arguments.days)
    with workers(arguments.jobs):
        slowest_s = time_in_range(size)
        print()
        fasting_stop()
        print()
        extended_wear(size)
    return int(slowest_s > LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
