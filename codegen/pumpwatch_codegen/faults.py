"""The faults' names, in the order of their alarm bits."""

PUMP_FAULTS = ("infusion", "meal")
SENSOR_FAULTS = ("compression", "spike", "jump", "amplitude_loss", "stuck")
FAULT_NAMES = PUMP_FAULTS + SENSOR_FAULTS
SCORED_FAULTS = tuple(name for name in FAULT_NAMES if name != "stuck")
"""Those that `fused`'s networks score. A rule finds `stuck`."""
