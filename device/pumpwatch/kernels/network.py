"""A dense network of three layers, with int8 weights and 16-bit activations."""

from pumpwatch.kernels.matrix import multiply_int8
from pumpwatch.viper import micropython, ptr8, ptr32

LAYERS = 3
ACTIVATION_MAX = 32767

LAYER_SHAPE = 0  # as for `multiply_int8`
LAYER_FIRST_INPUT = 1
LAYER_FIRST_BIAS = 2
LAYER_SHIFT = 3
LAYER_FLOOR = 4  # 0 for a ReLU
LAYER_WORDS = 5


@micropython.viper
def run_layer(vector: ptr32, products: ptr32, layers: ptr32, at: int, biases: ptr32, weights: ptr8):
    """vector = (weights @ vector + biases) >> shift, held between the floor and 32767."""
    multiply_int8(products, vector, weights, layers[at + LAYER_SHAPE])
    for row in range(layers[at + LAYER_SHAPE] >> 16):
        value = (products[row] + biases[layers[at + LAYER_FIRST_BIAS] + row]) >> layers[at + LAYER_SHIFT]
        if value < layers[at + LAYER_FLOOR]:
            value = layers[at + LAYER_FLOOR]
        vector[row] = value if value < ACTIVATION_MAX else ACTIVATION_MAX


@micropython.viper
def run_network(
    vector: ptr32,
    products: ptr32,
    inputs: ptr32,
    layers: ptr32,
    at: int,
    biases: ptr32,
    first: ptr8,
    second: ptr8,
    third: ptr8,
):
    """Leave in `vector` the outputs of the network whose layers are described from `layers[at]` on."""
    for column in range(layers[at + LAYER_SHAPE] & 0xFFFF):
        vector[column] = inputs[layers[at + LAYER_FIRST_INPUT] + column]
    run_layer(vector, products, layers, at, biases, first)
    run_layer(vector, products, layers, at + LAYER_WORDS, biases, second)
    run_layer(vector, products, layers, at + 2 * LAYER_WORDS, biases, third)
