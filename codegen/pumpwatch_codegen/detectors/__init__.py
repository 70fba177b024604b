"""One module a detector, each with `stage(section) -> Stage` and `thresholds(section) -> dict[str, int]`.

`thresholds` gives, by output word, the level above which that score alarms.
"""

import importlib
from types import ModuleType

DETECTOR_NAMES = (
    "fused",
    "lstm_forest",
    "site_knn",
    "site_iforest",
    "site_hbos",
    "pca_spe",
    "set_trend",
    "meal_eif",
    "lisa",
)


def detector_module(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
