"""A user's own model: its features, its way into a bundle, and its scores from the device code."""

from pumpwatch_host.models.adding import add_model
from pumpwatch_host.models.features import features
from pumpwatch_host.models.running import latents, scores

__all__ = ["add_model", "features", "latents", "scores"]
