"""Made-up traces, alarms and replays, so that tests of reports do not depend on what a model finds."""

import html
import json
import re
from dataclasses import replace

import numpy as np

from pumpwatch import codes
from pumpwatch_hil import Replay
from pumpwatch_host.detection import Alarm, Detection
from pumpwatch_host.reports.record import Record
from pumpwatch_host.traces import FAULT_NAMES, Trace

MONDAY = np.datetime64("2025-01-06T00:00:00")


def flat_trace(rows, mgdl=120.0):
    """At 1.2 U/h, from midnight on a Monday."""
    times = MONDAY + np.arange(rows) * np.timedelta64(300, "s")
    amounts = np.full(rows, 0.1), np.zeros(rows), np.zeros(rows)
    return Trace("made-up", times, np.full(rows, mgdl), *amounts, np.zeros(rows, bool))


def lasting_high():
    """Seven hours near 330 mg/dL with no insulin log, which only the guard can call an infusion fault."""
    trace = flat_trace(84, 330.0)
    trace.glucose_mgdl[:] += np.arange(84) // 2
    return replace(trace, basal_u=np.zeros(84), insulin_unknown=np.ones(84, bool))


def alarm(row, fault, detector="fused", **marks):
    return Alarm("made-up", row, "", detector, fault, "high", None, **marks)


def record_of(trace, alarms=(), statuses=None):
    statuses = np.full(len(trace), codes.JUDGING) if statuses is None else statuses
    return Record(
        trace,
        Detection(tuple(alarms), {}),
        {"fused": statuses},
        {"fused": FAULT_NAMES},
        (),
        slice(0, len(trace)),
        has_guard=True,
    )


def passed_replay(trace, target="unix"):
    step_us, mismatched = np.full(len(trace), 1500, np.int32), np.zeros(len(trace), bool)
    return Replay(trace.name, target, ("fused",), 0, step_us, mismatched, None, (), True, 2048)


def plain(text):
    return " ".join(text.split())


def page_text(path):
    """What a reader sees without the charts."""
    body = re.sub(r"<(script|style).*?</\1>", "", path.read_text("utf-8"), flags=re.S)
    return plain(html.unescape(re.sub(r"<[^>]*>", " ", body)))


def chart_data(path, number=1):
    return json.loads(re.search(rf'id="data-{number}"[^>]*>(.*?)</script>', path.read_text("utf-8"))[1])
