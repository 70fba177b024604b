"""Builders of small records."""

import io
import zipfile
from datetime import datetime, timedelta

import numpy as np

START = datetime(2025, 1, 20, 8)


def at(minutes, seconds=0, start=START):
    return start + timedelta(minutes=minutes, seconds=seconds)


def lines(*rows):
    return "".join((row if isinstance(row, str) else ",".join(map(str, row))) + "\n" for row in rows)


def series(headings, values, step_min=5, start=START):
    """A table with a row for each of `values`: one cell, or several joined by commas."""
    return lines(headings, *((at(n * step_min, 0, start).isoformat(), cell) for n, cell in enumerate(values)))


def glucose(trace):
    return [None if np.isnan(value) else value for value in trace.glucose_mgdl.tolist()]


def rates(trace):
    """Each row's basal in U/h."""
    return (trace.basal_u * 12).round(3).tolist()


def given(amounts):
    return {int(row): round(float(amounts[row]), 4) for row in np.flatnonzero(amounts)}


def contents(trace):
    times = [trace.iso_time(row) for row in range(len(trace))]
    return times, glucose(trace), *map(given, (trace.basal_u, trace.bolus_u, trace.carbs_g, trace.set_change))


def marked(marks):
    return [] if marks is None else np.flatnonzero(marks).tolist()


def said(conversion):
    return "\n".join(conversion.warnings)


def archive(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in files.items():
            file.writestr(name, content)
    return packed.getvalue()
