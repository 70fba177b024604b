"""A user's `.tflite` file, as a scorer or as an encoder ahead of another model."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pumpwatch_codegen.bundle import MAX_BYTES
from pumpwatch_codegen.detectors.user_model import INT8_MAX, INT8_MIN, NETWORK_FILE
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.section import Section
from pumpwatch_codegen.tables.tflite import Network, read_network
from pumpwatch_host.models.preprocessing import Preprocessing


@dataclass(frozen=True, eq=False)
class NetworkFile:
    name: str
    content: bytes
    network: Network

    @classmethod
    def read(cls, path: StrPath) -> "NetworkFile":
        if not isinstance(path, str | os.PathLike):
            raise PumpwatchError(f"an encoder is the path of a .tflite file, not a {type(path).__name__}.")
        try:
            with Path(path).open("rb") as file:
                content = file.read(MAX_BYTES)
        except OSError as error:
            raise PumpwatchError(f"cannot read {path}: {error.strerror}. Give a .tflite file.") from error
        return cls(str(path), content, read_network(content, str(path)))

    @property
    def files(self) -> dict[str, bytes]:
        return {NETWORK_FILE: self.content}

    @property
    def latent_names(self) -> list[str]:
        return [f"latent_{at}" for at in range(self.network.outputs)]

    def latent_words(self) -> Preprocessing:
        low, high = (np.full(self.network.outputs, end) for end in (INT8_MIN, INT8_MAX))
        return Preprocessing.of_words(low, high, self.network.output.scale, self.network.output.zero_point)

    def scorer_section(self) -> Section:
        """The score is the only output, or the second of two probabilities."""
        lowest, highest = self.network.dequantize([INT8_MIN, INT8_MAX])
        is_probability = lowest == 0 and 0.99 < highest <= 1
        if self.network.outputs > (2 if is_probability else 1):
            raise PumpwatchError(
                f"{self.name} gives {self.network.outputs} values, and a score is one, or a softmax of two. "
                "If it is an encoder, give it as `encoder`, beside the model that takes its latents."
            )
        settings = {
            "kind": "tflite",
            "score_curve": "probability" if is_probability else "linear",
            "score_zero": int(self.network.output.zero_point),
            "score_scale": float(self.network.output.scale),
        }
        return Section(settings)
