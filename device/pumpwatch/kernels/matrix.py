"""Matrix products."""

from pumpwatch.viper import micropython, ptr8, ptr32

WEIGHT_BIAS = 128
COLUMN_GROUP = 4
ROW_GROUP = 4
HEADER_BYTES = 4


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


@micropython.viper
def multiply_interleaved(products: ptr32, vector: ptr32, matrices: ptr8, at: int):
    """As `multiply_int8`, for one of several matrices in a table. Rows, columns and `at` are multiples of 4.

    From `at` come the rows and the columns, 16 bits each, and then each four rows' weights, column by column.
    """
    rows = matrices[at] | matrices[at + 1] << 8
    columns = matrices[at + 2] | matrices[at + 3] << 8
    at += HEADER_BYTES
    excess = 0
    for column in range(columns):
        excess -= vector[column] * WEIGHT_BIAS
    for row in range(0, rows, ROW_GROUP):
        first = excess
        second = excess
        third = excess
        fourth = excess
        for column in range(columns):
            value = vector[column]
            first += matrices[at] * value
            second += matrices[at + 1] * value
            third += matrices[at + 2] * value
            fourth += matrices[at + 3] * value
            at += ROW_GROUP
        products[row] = first
        products[row + 1] = second
        products[row + 2] = third
        products[row + 3] = fourth
