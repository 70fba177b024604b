"""Keeps the state whole: checksums, snapshots and repair."""
