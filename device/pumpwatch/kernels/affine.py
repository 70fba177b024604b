"""Matrix products with 32-bit weights and a bias."""

from pumpwatch.viper import micropython, ptr32


@micropython.viper
def multiply_affine(products: ptr32, vector: ptr32, weights: ptr32, at: int, rows: int, columns: int) -> int:
    """products = bias + W @ vector. From `at`, each row is its bias and then its `columns` weights.

    Returns the index after the last row. Each |bias| + |W| @ |vector| must fit 31 bits.
    """
    for row in range(rows):
        total = weights[at]
        at += 1
        for column in range(columns):
            total += weights[at + column] * vector[column]
        at += columns
        products[row] = total
    return at


@micropython.viper
def index_of_largest(values: ptr32, count: int) -> int:
    """The first place at which the first `count` values are greatest."""
    best = 0
    for at in range(count):
        if values[at] > values[best]:
            best = at
    return best
