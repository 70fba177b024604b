"""Pump and sensor records."""

from pumpwatch_host.traces.trace import FAULT_NAMES, Fault, Trace

__all__ = ["FAULT_NAMES", "Fault", "Trace"]
