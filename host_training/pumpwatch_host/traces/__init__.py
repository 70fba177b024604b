"""Pump and sensor records."""

from pumpwatch_host.traces.conversion import Conversion, convert
from pumpwatch_host.traces.files import limits as limits
from pumpwatch_host.traces.labels import label_traces
from pumpwatch_host.traces.options import ReadOptions
from pumpwatch_host.traces.reading import read_trace, read_traces
from pumpwatch_host.traces.trace import FAULT_NAMES, Fault, Trace
from pumpwatch_host.traces.writing import write_trace

__all__ = [
    "FAULT_NAMES",
    "Conversion",
    "Fault",
    "ReadOptions",
    "Trace",
    "convert",
    "label_traces",
    "read_trace",
    "read_traces",
    "write_trace",
]
