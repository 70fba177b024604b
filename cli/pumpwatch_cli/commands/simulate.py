"""Simulate people with pump and sensor faults, and write a trace CSV for each.

Flags override the cohort file, which can also set each fault's hours, length and size, and how people live.
"""

import argparse
import json
from pathlib import Path

from pumpwatch_cli import options
from pumpwatch_codegen.errors import PumpwatchError

COHORT_FLAGS = (
    "physiology",
    "people",
    "days",
    "seed",
    "therapy",
    "sensor",
    "patients",
    "meals",
    "responsive",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cohort", nargs="?", type=Path, metavar="COHORT.toml", help="a cohort file")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="where to write")
    parser.add_argument("--physiology", help="hovorka (default) or padova")
    parser.add_argument("--people", type=options.positive_int, help="default: 10")
    parser.add_argument("--days", type=options.positive_int, help="default: 14")
    parser.add_argument("--seed", type=options.seed, help="default: 0")
    parser.add_argument("--therapy", help="closed (default), open or mixed")
    parser.add_argument("--sensor", help="g6 (default), simglucose or ideal")
    parser.add_argument(
        "--patient",
        dest="patients",
        action="append",
        metavar="NAME",
        help="for padova: adult (default), adolescent, child, or one such as adult#001; may be repeated",
    )
    parser.add_argument(
        "--responsive",
        action="store_const",
        const=True,
        help="only people who reach 300 mg/dL within 4.75 to 9.25 h of a stop, as in published studies",
    )
    parser.add_argument("--meals", help="idi (default), thesis, zheng or none")
    parser.add_argument(
        "--fault",
        action="append",
        metavar="NAME",
        help="infusion (or infusion:lasting, infusion:partial, infusion:decay), meal, compression, spike, "
        "jump, amplitude_loss or stuck; may be repeated (default: none)",
    )
    parser.add_argument("--every-days", type=float, metavar="DAYS", help="how often each --fault happens")
    options.add_workers(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_host.simulation import Cohort, simulate
    from pumpwatch_host.simulation.summary import summarise
    from pumpwatch_host.toml_files import read_toml
    from pumpwatch_host.traces import write_trace
    from pumpwatch_host.workers import progress, workers

    table = read_toml(arguments.cohort) if arguments.cohort else {}
    table |= {flag: getattr(arguments, flag) for flag in COHORT_FLAGS if getattr(arguments, flag) is not None}
    if arguments.fault:
        table["faults"] = [
            {"name": name, "kind": kind, "every_days": arguments.every_days}
            for name, _, kind in (fault.partition(":") for fault in arguments.fault)
        ]
    elif arguments.every_days is not None:
        raise PumpwatchError("--every-days has no fault to repeat. Add --fault NAME.")
    cohort = Cohort.from_table(table)
    if arguments.output.exists() and not arguments.output.is_dir():
        raise PumpwatchError(f"{arguments.output} is a file. Give -o a folder for the traces.")

    with workers(arguments.jobs, arguments.dask):
        traces = simulate(cohort)
    paths = [arguments.output / f"{trace.name}.csv" for trace in traces]
    for trace, path in progress(zip(traces, paths, strict=True), "writing", len(traces)):
        write_trace(trace, path)

    summary = summarise(traces)
    if arguments.json:
        print(json.dumps(summary | {"files": [str(path) for path in paths]}))
        return 0
    print(f"Wrote {len(traces)} simulated trace(s) of {cohort.days} day(s) to {arguments.output}")
    for label, key in (("below 70", "below"), ("70-180", "in"), ("above 180", "above")):
        print("  {:>9} mg/dL: {mean:5.1f}% (SD {sd:.1f})".format(label, **summary[f"{key}_range_percent"]))
    print("  faults:", ", ".join(f"{count} {name}" for name, count in summary["faults"].items()) or "none")
    return 0
