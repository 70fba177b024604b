"""Centres a model's columns, and scales each by a power of two."""

from pumpwatch.viper import micropython, ptr32

OUT_VALUE = 0
OUT_WORDS = 0

# A row gives (clamp(source[word], low, high) - centre) << left >> right. With low = high it is a constant.
WORD = 0
LOW = 1
HIGH = 2
CENTRE = 3
LEFT = 4
RIGHT = 5
ROW_WORDS = 6

PARAM_ROWS = 0
PARAM_WORDS = 1


@micropython.viper
def step(out: ptr32, source: ptr32, params: ptr32, rows: ptr32):
    for column in range(params[PARAM_ROWS]):
        at = column * ROW_WORDS
        value = source[rows[at + WORD]]
        if value < rows[at + LOW]:
            value = rows[at + LOW]
        elif value > rows[at + HIGH]:
            value = rows[at + HIGH]
        out[column] = (value - rows[at + CENTRE]) << rows[at + LEFT] >> rows[at + RIGHT]
