"""Counts hits and false alarms, and splits data by person. Training and evaluation both use it."""
