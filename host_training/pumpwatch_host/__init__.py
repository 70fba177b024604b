"""Traces, simulation, training and evaluation on the host."""
