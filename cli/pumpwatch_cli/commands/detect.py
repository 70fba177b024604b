"""List the alarms that the device would raise on your records."""

import argparse
import json
import logging
from typing import TYPE_CHECKING

from pumpwatch_cli import options, trace_options

if TYPE_CHECKING:
    from pumpwatch_host.detection import Alarm

log = logging.getLogger("pumpwatch")

JSON_KEYS = ("trace", "time", "detector", "fault", "priority", "confidence", "advice", "reminder")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    options.add_model(parser)
    options.add_report(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_codegen.model import assemble
    from pumpwatch_host.detection import caveats_after_reading, run_model
    from pumpwatch_host.reports.record import run_record
    from pumpwatch_host.reports.wording import counted

    options.refuse_overwriting(arguments.report, [arguments.bundle, *arguments.traces])
    bundle = load_bundle(arguments.bundle)
    model = assemble(bundle, arguments.detector)
    records = []
    for trace in trace_options.load_traces(arguments):
        if arguments.report:
            records.append(run_record(bundle, model.detectors, trace))
        detection = records[-1].detection if arguments.report else run_model(model, trace)
        for alarm in detection.alarms:
            print(_as_json(alarm) if arguments.json else _as_text(alarm))
        reminders = sum(alarm.reminder for alarm in detection.alarms)
        rung = counted(len(detection.alarms) - reminders, "alarm")
        rung += f" and {counted(reminders, 'reminder')}" if reminders else ""
        log.info("%s: %s in %.1f days", trace.label, rung, trace.days)
        for caveat in caveats_after_reading(detection, trace):
            log.warning("%s: %s", trace.label, caveat)
    if arguments.report:
        from pumpwatch_host.reports.page import write_page

        write_page(arguments.report, records, bundle, show_unit=arguments.show_unit)
    return 0


def _as_json(alarm: "Alarm") -> str:
    return json.dumps({key: getattr(alarm, key) for key in JSON_KEYS} | {"guard": alarm.by_guard})


def _as_text(alarm: "Alarm") -> str:
    marks = [f"{alarm.priority} priority", *["reminder"] * alarm.reminder, *["by the guard"] * alarm.by_guard]
    return (
        f"{alarm.trace}  {alarm.time}  {alarm.detector}  {alarm.fault} ({', '.join(marks)}): {alarm.advice}"
    )
