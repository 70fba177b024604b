"""Turn vendor exports or any table into a trace CSV.

All inputs form one person's record. Prints what was read, assumed and dropped.
"""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pumpwatch_cli import options, trace_options

if TYPE_CHECKING:
    from pumpwatch_host.traces import Conversion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help=trace_options.RECORD_HELP)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="TRACE.csv", help="the trace to write"
    )
    options.add_json(parser)
    trace_options.add_reading_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_host.traces import convert

    summary = _summary(convert(arguments.inputs, arguments.output, trace_options.reading_options(arguments)))
    print(json.dumps(summary) if arguments.json else _text(summary, arguments.output))
    return 0


def _summary(conversion: "Conversion") -> dict[str, Any]:
    import numpy as np

    def count(marks: Any) -> int:
        return 0 if marks is None else int(marks.sum())

    trace = conversion.trace
    return {
        "format": trace.source or "trace",
        "start": trace.iso_time(0),
        "end": trace.iso_time(-1),
        "rows": len(trace),
        "readings": int(np.isfinite(trace.glucose_mgdl).sum()),
        "basal_u": round(float(trace.basal_u.sum()), 3),
        "bolus_u": round(float(trace.bolus_u.sum()), 3),
        "carbs_g": round(float(trace.carbs_g.sum()), 3),
        "set_changes": int(trace.set_change.sum()),
        "insulin_unknown_rows": count(trace.insulin_unknown),
        "basal_estimated_rows": count(trace.basal_estimated),
        "suspended_rows": count(trace.suspended),
        "new_sensors": count(trace.new_sensor),
        "occlusion_alarms": count(trace.occlusion_alarm),
        "empty_reservoirs": count(trace.reservoir_empty),
        "known_faults": len(trace.faults),
        "signals": list(trace.signals),
        "glucose_unit": trace.glucose_unit,
        "assumed": conversion.assumed,
        "dropped": conversion.dropped,
        "warnings": conversion.warnings,
    }


def _text(summary: dict[str, Any], output: Path) -> str:
    lines = [
        "Read ({format}): {start} to {end}",
        "  readings     {readings}",
        "  basal        {basal_u:.2f} U",
        "  bolus        {bolus_u:.2f} U",
        "  carbs        {carbs_g:.0f} g",
        "  set changes  {set_changes}",
        "  new sensors  {new_sensors}",
        "  pump alarms  {occlusion_alarms} occlusion, {empty_reservoirs} empty reservoir",
        "  suspended    {suspended_rows} of {rows} rows",
    ]
    lines = [line.format_map(summary) for line in lines]
    if summary["known_faults"]:
        lines.append(f"  known faults {summary['known_faults']}")
    if summary["signals"]:
        lines.append(f"  signals      {', '.join(summary['signals'])}")
    lines += ["Assumed:", *(f"  {text}" for text in summary["assumed"] or ["nothing"])]
    dropped = [f"{what}: {count}" for what, count in summary["dropped"].items()]
    lines += ["Dropped:", *(f"  {text}" for text in dropped or ["nothing"])]
    return "\n".join([*lines, f"Wrote {summary['rows']} rows to {output}"])
