"""The MicroPython back end: source and `.mpy` files for a board, and the RAM that they will take."""
