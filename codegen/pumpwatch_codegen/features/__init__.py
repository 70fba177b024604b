"""The named features that any model can take, and the stages that compute them."""

from pumpwatch_codegen.features.catalogue import FEATURES, Feature, every_feature, feature
from pumpwatch_codegen.features.stages import columns_stage, features_stage, with_one_history

__all__ = [
    "FEATURES",
    "Feature",
    "columns_stage",
    "every_feature",
    "feature",
    "features_stage",
    "with_one_history",
]
