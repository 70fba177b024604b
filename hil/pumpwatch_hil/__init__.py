"""Boards and their stand-ins: flashing, replay, scenarios and reports."""
