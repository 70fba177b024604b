"""The `pumpwatch` command's speed and memory on one core, with start-up. Exits with 1 if too slow."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RUNS = 3
MOST_HELP_S, MOST_ONE_DAY_S, MOST_US_A_SAMPLE, MOST_YEAR_REPORT_S = 0.5, 2, 50, 10


def measure(*arguments: object) -> tuple[float, float]:
    """Return the median seconds and the peak MiB of a command whose cache is warm."""
    runs = []
    for _ in range(1 + RUNS):
        start = time.perf_counter()
        command = [sys.executable, "-m", "pumpwatch_cli", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{' '.join(command)} failed")
        runs.append(
            (time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024))
        )
    return sorted(runs[1:])[RUNS // 2]


def main() -> int:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    help_s, _ = measure("--help")
    print(f"--help: {help_s:.2f} s (limit {MOST_HELP_S})")
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for days in (1, 90, 365, 900):
            cohort = Path(folder) / str(days)
            simulate = ["simulate", "-o", str(cohort), "--people", "1", "--days", str(days)]
            subprocess.run(
                [sys.executable, "-m", "pumpwatch_cli", *simulate], check=True, capture_output=True
            )
            seconds[days], peak_mib = measure("detect", *cohort.glob("*.csv"))
            rate = 288 * days / seconds[days]
            print(
                f"detect, {days} days: {seconds[days]:.2f} s, {rate:.0f} samples a second, {peak_mib:.0f} MiB"
            )
        page = Path(folder) / "year.html"
        report_s, peak_mib = measure("detect", *Path(folder).glob("365/*.csv"), "--report", page)
        print(
            f"detect --report, 365 days: {report_s:.2f} s (limit {MOST_YEAR_REPORT_S}), {peak_mib:.0f} MiB, "
            f"a page of {page.stat().st_size / 2**20:.1f} MiB"
        )
    per_sample_us = [1e6 * (seconds[days] - seconds[1]) / (288 * days) for days in (90, 900)]
    print(
        "beyond start-up: {:.1f} us a sample at 90 days, {:.1f} at 900 (limit {})".format(
            *per_sample_us, MOST_US_A_SAMPLE
        )
    )
    starts_quickly = help_s < MOST_HELP_S and seconds[1] < MOST_ONE_DAY_S
    return (
        0 if starts_quickly and max(per_sample_us) < MOST_US_A_SAMPLE and report_s < MOST_YEAR_REPORT_S else 1
    )


if __name__ == "__main__":
    sys.exit(main())
