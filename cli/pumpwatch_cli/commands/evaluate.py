"""Measure recall, false alarms a day and delay on traces with known faults."""

import argparse
import json
from dataclasses import asdict

from pumpwatch_cli import options, trace_options
from pumpwatch_cli.tables import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    trace_options.add_traces(parser)
    options.add_model(parser)
    options.add_workers(parser)
    options.add_report(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_host.evaluation.evaluate import data_label, evaluate
    from pumpwatch_host.evaluation.wording import FIGURE_HEADINGS, figure_rows
    from pumpwatch_host.reports.record import evaluate_records
    from pumpwatch_host.workers import workers

    options.refuse_overwriting(arguments.report, [arguments.bundle, *arguments.traces])
    bundle = load_bundle(arguments.bundle)
    traces = list(trace_options.load_traces(arguments))
    with workers(arguments.jobs, arguments.dask):
        if arguments.report:
            records, results = evaluate_records(bundle, bundle.choose(arguments.detector), traces)
        else:
            results = evaluate(traces, bundle, arguments.detector)
    if arguments.json:
        figures = {
            name: {fault: asdict(each) for fault, each in faults.items()} for name, faults in results.items()
        }
        print(json.dumps({"data": data_label(traces), "detectors": figures}))
    else:
        print(f"Data: {data_label(traces)}. In brackets: 95% intervals over people.")
        print_table(FIGURE_HEADINGS, figure_rows(results))
    if arguments.report:
        from pumpwatch_host.reports.page import write_page

        write_page(arguments.report, records, bundle, figures=results, show_unit=arguments.show_unit)
    return 0
