"""A full-int8 `.tflite` file -> checked layers -> a stage that equals TFLite Micro to the bit."""

from pumpwatch_codegen.tables.tflite.layers import Network
from pumpwatch_codegen.tables.tflite.reader import read_network
from pumpwatch_codegen.tables.tflite.reference import run_network
from pumpwatch_codegen.tables.tflite.stage import network_stage

__all__ = ["Network", "network_stage", "read_network", "run_network"]
