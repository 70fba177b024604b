"""Shared by the tests: other ways to execute the device code, and inputs to give it."""
