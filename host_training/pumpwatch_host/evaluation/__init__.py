"""Event-level figures from the device code."""
