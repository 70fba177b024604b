"""Faults whose truth is known: their plans, their shapes, and their injection into records."""
