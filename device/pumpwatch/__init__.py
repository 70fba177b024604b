"""The fault detectors that run on the board."""
