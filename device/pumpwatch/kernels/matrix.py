"""Matrix products."""

from pumpwatch.viper import micropython, ptr8, ptr32

WEIGHT_BIAS = 128
COLUMN_GROUP = 4


@micropython.viper
def multiply_int8(products: ptr32, vector: ptr32, weights: ptr8, shape: int):
    """products = (weights - 128) @ vector, for `shape >> 16` rows by `shape & 0xFFFF` columns.

    There is at least one row, the columns are a multiple of 4, and 255 * sum(|vector|) fits 31 bits.
    """
    columns = shape & 0xFFFF
    excess = 0
    for column in range(columns):
        excess += vector[column] * WEIGHT_BIAS
    for row in range(shape >> 16):
        total = 0 - excess
        start = row * columns
        for column in range(columns):
            total += weights[start + column] * vector[column]
        products[row] = total
