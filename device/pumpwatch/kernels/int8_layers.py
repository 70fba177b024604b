"""What a TFLite model's layers share, and the simplest of them. A layer works a row at a time.

Memory holds each int8 value plus 128. A row is gathered from runs of it, so a reshape, a slice, padding and a
convolution's window are all just a list of where those runs start.
"""

from pumpwatch.kernels.quantized import SCALE_HIGH, SCALE_LOW, SCALE_RIGHT, SCALE_WORDS, rescale
from pumpwatch.viper import micropython, ptr8, ptr16, ptr32

VALUE_BIAS = 128

LAYER_KIND = 0
LAYER_NEXT = 1
LAYER_ROWS = 2
LAYER_SOURCES = 3  # where the first row's runs are listed
LAYER_RUNS = 4  # in a row
LAYER_RUN_LENGTH = 5
LAYER_INPUT_ZERO = 6
LAYER_TARGET = 7
LAYER_WIDTH = 8  # results in a row
LAYER_OUTPUT_ZERO = 9
LAYER_LOW = 10
LAYER_HIGH = 11
LAYER_DETAILS = 12  # from here on, the words depend on the kind

ADD_HEADROOM_BITS = 20

# The details of a sum or a product of two operands. Each operand is a zero point, a sign and a scale.
OPERAND_ZERO = 0
OPERAND_SIGN = 1
OPERAND_SCALE = 2
OPERAND_WORDS = OPERAND_SCALE + SCALE_WORDS
PAIR_SCALE = 2 * OPERAND_WORDS


@micropython.viper
def gather(vector: ptr32, memory: ptr8, sources: ptr16, program: ptr32, layer: int, row: int):
    runs = program[layer + LAYER_RUNS]
    first = program[layer + LAYER_SOURCES] + row * runs
    length = program[layer + LAYER_RUN_LENGTH]
    zero = program[layer + LAYER_INPUT_ZERO] + VALUE_BIAS
    for run in range(runs):
        offset = sources[first + run] - run * length
        for index in range(run * length, run * length + length):
            vector[index] = memory[offset + index] - zero


@micropython.viper
def store(memory: ptr8, results: ptr32, program: ptr32, layer: int, row: int):
    width = program[layer + LAYER_WIDTH]
    target = program[layer + LAYER_TARGET] + row * width
    for index in range(width):
        value = results[index] + program[layer + LAYER_OUTPUT_ZERO]
        if value < program[layer + LAYER_LOW]:
            value = program[layer + LAYER_LOW]
        elif value > program[layer + LAYER_HIGH]:
            value = program[layer + LAYER_HIGH]
        memory[target + index] = value + VALUE_BIAS


@micropython.viper
def look_up(results: ptr32, vector: ptr32, width: int, tables: ptr8, at: int):
    for index in range(width):
        results[index] = tables[at + VALUE_BIAS + vector[index]] - VALUE_BIAS


@micropython.viper
def add(results: ptr32, vector: ptr32, width: int, program: ptr32, at: int):
    """Add or subtract the vector's halves. Each is first raised by 20 bits, and put on a common scale."""
    for index in range(width):
        total = 0
        for half in range(2):
            operand = at + half * OPERAND_WORDS
            scale = operand + OPERAND_SCALE
            value = vector[half * width + index] - program[operand + OPERAND_ZERO]
            # value * 2^20 * multiplier / 2^31, which `rescale` would saturate.
            value = value * program[scale + SCALE_HIGH] * 32 + (
                (value * program[scale + SCALE_LOW] + 1024) >> 11
            )
            right = program[scale + SCALE_RIGHT]
            if right:
                value = (value + (1 << (right - 1)) + (value >> 31)) >> right
            total += value * program[operand + OPERAND_SIGN]
        results[index] = total
    rescale(results, program, at + PAIR_SCALE, 1 << 16 | width)


@micropython.viper
def multiply(results: ptr32, vector: ptr32, width: int, program: ptr32, at: int):
    """Multiply the vector's halves."""
    for index in range(width):
        first = vector[index] - program[at + OPERAND_ZERO]
        results[index] = first * (vector[width + index] - program[at + OPERAND_WORDS + OPERAND_ZERO])
    rescale(results, program, at + PAIR_SCALE, 1 << 16 | width)


@micropython.viper
def pool(results: ptr32, vector: ptr32, width: int, program: ptr32, at: int, is_sum: int):
    """The sum or the largest of `program[at]` stretches of `width` values, times the scale that follows."""
    for index in range(width):
        result = vector[index]
        for tap in range(1, program[at]):
            value = vector[tap * width + index]
            if is_sum:
                result += value
            elif value > result:
                result = value
        results[index] = result
    rescale(results, program, at + 1, 1 << 16 | width)
