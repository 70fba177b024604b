"""Bundles from recipes, and bundles adapted to one person."""

from pumpwatch_host.training.calibration import calibrate
from pumpwatch_host.training.fine_tuning import fine_tune
from pumpwatch_host.training.personal import fit_bundle
from pumpwatch_host.training.recipe import Recipe, load_recipe
from pumpwatch_host.training.train import train_bundle

__all__ = ["Recipe", "calibrate", "fine_tune", "fit_bundle", "load_recipe", "train_bundle"]
