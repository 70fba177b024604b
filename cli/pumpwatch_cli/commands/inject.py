"""Add faults with known truth to a recorded trace."""

import argparse
from pathlib import Path

from pumpwatch_cli import options, trace_options

PLAN_KEYS = (
    "kind",
    "at_hours",
    "every_days",
    "start_hours",
    "duration_min",
    "size",
    "rise_mgdl_per_hour",
    "at_meal_share",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the trace CSV to write")
    parser.add_argument(
        "--fault",
        required=True,
        metavar="NAME",
        help="infusion, meal, compression, spike, jump, amplitude_loss or stuck",
    )
    parser.add_argument(
        "--kind",
        default="",
        help="for infusion: stop (default), lasting, fast, partial or decay; for compression: lagged; "
        "for jump: switching",
    )
    when = parser.add_mutually_exclusive_group()
    when.add_argument("--at-hours", type=float, metavar="H", help="once, this long after the record's start")
    when.add_argument("--every-days", type=float, metavar="D", help="once in each stretch of this many days")
    ranges = {
        "--start-hours": "the hours of the day in which it may start",
        "--duration-min": "how long it lasts",
        "--size": "share of insulin or signal lost, grams eaten, or mg/dL of sensor error",
        "--rise-mgdl-per-hour": "how steeply a lasting or a fast stop climbs",
    }
    for flag, meaning in ranges.items():
        parser.add_argument(flag, type=float, nargs="+", metavar="N", help=f"{meaning}: one number or two")
    parser.add_argument(
        "--at-meal-share", type=float, metavar="P", help="the chance that a stop begins with a meal bolus"
    )
    parser.add_argument("--seed", type=options.seed, default=0, help="default: 0")


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_host.simulation import FaultPlan, inject
    from pumpwatch_host.traces import write_trace

    options.refuse_overwriting(arguments.output, arguments.traces)
    table = {"name": arguments.fault}
    for key in PLAN_KEYS:
        value = getattr(arguments, key)
        table[key] = value[0] if isinstance(value, list) and len(value) == 1 else value
    plan = FaultPlan.from_table(table)
    trace = trace_options.load_one_trace(arguments)
    injected = inject(trace, [plan], arguments.seed)
    write_trace(injected, arguments.output)
    for fault in injected.faults:
        print(fault.name, injected.iso_time(fault.start), "to", injected.iso_time(fault.stop - 1))
    return 0
