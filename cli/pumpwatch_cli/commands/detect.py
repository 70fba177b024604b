"""List the alarms that the device would raise on your records."""

import argparse
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from pumpwatch_cli import options, trace_options
from pumpwatch_codegen.errors import PumpwatchError

if TYPE_CHECKING:
    from pumpwatch_host.detection import Alarm

log = logging.getLogger("pumpwatch")

JSON_KEYS = ("trace", "time", "detector", "fault", "priority", "confidence", "advice", "reminder", "reason")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    options.add_model(parser)
    parser.add_argument("--scores", type=Path, metavar="CSV", help="also write each row's scores")
    options.add_report(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_codegen.files import write_atomically
    from pumpwatch_codegen.model import assemble
    from pumpwatch_host.detection import caveats_after_reading, run_model
    from pumpwatch_host.reports.record import run_record
    from pumpwatch_host.reports.wording import counted

    for output in (arguments.report, arguments.scores):
        options.refuse_overwriting(output, [arguments.bundle, *arguments.traces])
    if arguments.report and arguments.scores and arguments.report.resolve() == arguments.scores.resolve():
        raise PumpwatchError("--report and --scores name the same file. Give each its own.")
    bundle = load_bundle(arguments.bundle)
    model = assemble(bundle, arguments.detector, arguments.guard)
    records = []
    tables: list[str] = []
    for trace in trace_options.load_traces(arguments):
        if arguments.report:
            records.append(run_record(bundle, model.detectors, trace, arguments.guard))
        detection = records[-1].detection if arguments.report else run_model(model, trace)
        for alarm in detection.alarms:
            print(_as_json(alarm) if arguments.json else _as_text(alarm))
        reminders = sum(alarm.reminder for alarm in detection.alarms)
        rung = counted(len(detection.alarms) - reminders, "alarm")
        rung += f" and {counted(reminders, 'reminder')}" if reminders else ""
        log.info("%s: %s in %.1f days", trace.label, rung, trace.days)
        for caveat in caveats_after_reading(detection, trace):
            log.warning("%s: %s", trace.label, caveat)
        if arguments.scores:
            from pumpwatch_host.evaluation.score_table import score_table

            table = score_table(trace, bundle, model)
            tables.append(
                table.to_csv(index=False, header=not tables, lineterminator="\n", float_format="%.10g")
            )
    if arguments.scores:
        write_atomically(arguments.scores, "".join(tables))
    if arguments.report:
        from pumpwatch_host.reports.page import write_page

        write_page(arguments.report, records, bundle, show_unit=arguments.show_unit)
    return 0


def _as_json(alarm: "Alarm") -> str:
    return json.dumps({key: getattr(alarm, key) for key in JSON_KEYS} | {"guard": alarm.by_guard})


def _as_text(alarm: "Alarm") -> str:
    from pumpwatch_host.detection import USUAL_REASON

    marks = [f"{alarm.priority} priority", *["reminder"] * alarm.reminder, *["by the guard"] * alarm.by_guard]
    if alarm.reason != USUAL_REASON[alarm.fault]:
        marks.append(alarm.reason.replace("_", " "))
    return (
        f"{alarm.trace}  {alarm.time}  {alarm.detector}  {alarm.fault} ({', '.join(marks)}): {alarm.advice}"
    )
