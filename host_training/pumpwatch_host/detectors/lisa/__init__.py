"""Howsmon's rule, the papers' baseline."""
