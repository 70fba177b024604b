"""Trains Cescon's early warning of a failing set."""
