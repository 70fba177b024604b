"""Joins stages into one model, and their kernels into source."""
