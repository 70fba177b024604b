"""Trains `fused`, the default detector."""
