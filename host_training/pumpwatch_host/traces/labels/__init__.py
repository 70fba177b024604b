"""Known faults that come from outside a trace: a labels file, or the pump's own occlusion alarms."""

from pumpwatch_host.traces.labels.applying import OCCLUSION_ALARMS, label_traces

__all__ = ["OCCLUSION_ALARMS", "label_traces"]
