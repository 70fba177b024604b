"""Run the device code over records on the host, and list the alarms."""

import argparse
import json
import logging

from pumpwatch_cli import options, trace_options

log = logging.getLogger("pumpwatch")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    options.add_model(parser)
    options.add_report(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_codegen.model import assemble
    from pumpwatch_host.detection import run_model

    options.refuse_overwriting(arguments.report, [arguments.bundle, *arguments.traces])
    bundle = load_bundle(arguments.bundle)
    model = assemble(bundle, arguments.detector)
    reported = []
    for trace in trace_options.load_traces(arguments):
        detection = run_model(model, trace)
        for alarm in detection.alarms:
            if arguments.json:
                keys = ("trace", "time", "detector", "fault", "priority", "confidence", "advice")
                print(json.dumps({key: getattr(alarm, key) for key in keys}))
            else:
                verdict = f"{alarm.fault} ({alarm.priority} priority): {alarm.advice}"
                print(alarm.trace, alarm.time, alarm.detector, verdict, sep="  ")
        log.info("%s: %d alarms in %.1f days", trace.label, len(detection.alarms), trace.days)
        for caveat in detection.caveats:
            log.warning("%s: %s", trace.label, caveat)
        if arguments.report:
            reported.append(trace)
    if arguments.report:
        from pumpwatch_hil.reports import write_report

        write_report(arguments.report, reported, bundle, arguments.detector)
    return 0
