"""The C back end: a freestanding library, translated from the same kernels that MicroPython runs."""
