"""Converts ordinary Keras models into the current folder. A program, as the converter can crash."""

from pathlib import Path

import keras
import numpy as np
import tensorflow as tf
import tf_keras

RNG = np.random.default_rng(0)


def normalization(layers):
    return layers.Normalization(mean=[100, 90, 120], variance=[900, 400, 700])


def dense(layers):
    return [
        normalization(layers),
        layers.Dense(9, activation="relu"),
        layers.BatchNormalization(),
        layers.Dense(6, activation="tanh", use_bias=False),
        layers.LeakyReLU(0.2),
        layers.Dense(1, activation="sigmoid"),
    ]


def conv(layers):
    return [
        normalization(layers),
        layers.Conv1D(6, 3, padding="causal", activation="relu"),
        layers.MaxPooling1D(2),
        layers.SeparableConv1D(5, 2, strides=2, padding="same"),
        layers.AveragePooling1D(2, padding="same"),
        layers.Flatten(),
        layers.Dense(2, activation="softmax"),
    ]


def dilated(layers):
    return [
        layers.Conv1D(4, 3, padding="same", dilation_rate=3),
        layers.Dense(3),
        layers.GlobalAveragePooling1D(),
    ]


def lstm(layers):
    return [
        normalization(layers),
        layers.Conv1D(4, 2, dilation_rate=2),
        layers.LSTM(7, return_sequences=True),
        layers.Bidirectional(layers.LSTM(3)),
    ]


def unrolled(layers):
    return [normalization(layers), layers.LSTM(4, unroll=True)]


def convert(library, make_layers, shape, batch_size):
    """With an open batch size, the input and output stay floats too."""
    library.utils.set_random_seed(0)
    value = given = library.Input(shape, batch_size=batch_size)
    for layer in make_layers(library.layers):
        value = layer(value)
        if not isinstance(layer, library.layers.Normalization):
            layer.set_weights(
                [each + RNG.uniform(0, 0.3, each.shape) * (each.ndim == 1) for each in layer.get_weights()]
            )
    converter = tf.lite.TFLiteConverter.from_keras_model(library.Model(given, value))
    converter.optimizations = [tf.lite.Optimize.DEFAULT]
    converter.representative_dataset = lambda: (
        [each] for each in RNG.normal(100, 30, (30, 1, *shape)).astype("f")
    )
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
    if batch_size:
        converter.inference_input_type = converter.inference_output_type = tf.int8
    return converter.convert()


if __name__ == "__main__":
    for library, make_layers, shape, batch_size in [
        (keras, dense, (3,), 1),
        (keras, conv, (12, 3), 1),
        (keras, dilated, (8, 3), None),
        (keras, unrolled, (3, 3), 1),
        (tf_keras, conv, (12, 3), None),
        (tf_keras, lstm, (8, 3), 1),
    ]:
        path = Path(f"{library.__name__}_{make_layers.__name__}.tflite")
        path.write_bytes(convert(library, make_layers, shape, batch_size))
