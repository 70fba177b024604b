"""Bundles, and their translation into fixed-size arrays and `.mpy` files."""
