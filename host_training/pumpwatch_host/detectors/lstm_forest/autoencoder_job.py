"""Trains the autoencoder and converts its encoder. Run as a program: the converter can crash its process.

It reads `job.json` and `windows.npy` from the folder that it is given, and writes `encoder.tflite` there.
"""

import json
import sys
from pathlib import Path

import numpy as np
import tensorflow as tf
import tf_keras as keras

from pumpwatch.features.lstm_encoder import SIGNALS, UNITS, WINDOW

CALIBRATION_WINDOWS = 2000
RECURRENT_DECAY = 1e-3


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    windows = np.load(folder / "windows.npy")
    # A short last batch would be compiled separately.
    windows = windows[: len(windows) // job["batch_size"] * job["batch_size"] or None]
    # One thread is as quick for a network this small, and gives the same weights on any number of cores.
    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    keras.utils.set_random_seed(job["seed"])

    # Small recurrent weights keep one step of rounding from growing, so that TFLite's interpreters agree.
    lstm = keras.layers.LSTM(UNITS, unroll=True, recurrent_regularizer=keras.regularizers.L2(RECURRENT_DECAY))
    autoencoder = keras.Sequential(
        [
            keras.Input((WINDOW, SIGNALS)),
            lstm,
            # Under XLA, the default random generator ignores the seed.
            keras.layers.Dropout(job["dropout"], seed=job["seed"], rng_type="stateful"),
            keras.layers.RepeatVector(WINDOW),
            keras.layers.LSTM(UNITS, return_sequences=True, unroll=True),
            keras.layers.Dense(SIGNALS),
        ]
    )
    steps = job["epochs"] * -(-len(windows) // job["batch_size"])
    rate = keras.optimizers.schedules.CosineDecay(job["learning_rate"], steps, alpha=0.02)
    autoencoder.compile(keras.optimizers.legacy.Adam(rate), loss="mae", metrics=["mae"], jit_compile=True)
    print_loss = keras.callbacks.LambdaCallback(on_epoch_end=lambda _, logs: print(logs["mae"], flush=True))
    autoencoder.fit(windows, windows, job["batch_size"], job["epochs"], verbose=0, callbacks=[print_loss])

    # Only a batch of one converts to the fused LSTM operator.
    encoder = keras.Sequential([keras.Input((WINDOW, SIGNALS), batch_size=1), keras.layers.LSTM(UNITS)])
    encoder.set_weights(lstm.get_weights())
    # Calibrating on the input range's corners too keeps the int8 states from saturating during a fault.
    corners = np.array(list(np.ndindex(*[2] * SIGNALS)), np.float32)[:, None].repeat(WINDOW, axis=1)
    calibration = np.concatenate([windows[:CALIBRATION_WINDOWS], corners])
    converter = tf.lite.TFLiteConverter.from_keras_model(encoder)
    converter.optimizations = [tf.lite.Optimize.DEFAULT]
    converter.representative_dataset = lambda: ([window[None]] for window in calibration)
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
    converter.inference_input_type = converter.inference_output_type = tf.int8
    sys.stdout = sys.stderr
    (folder / "encoder.tflite").write_bytes(converter.convert())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
