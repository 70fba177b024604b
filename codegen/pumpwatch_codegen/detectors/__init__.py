"""One module a detector, each with `stage(section) -> Stage` and `thresholds(section) -> dict[str, int]`.

`thresholds` gives, by output word, the level above which that score alarms. `user_model` serves every name
that is not built in.
"""

import importlib
import re
from types import ModuleType

from pumpwatch.detectors.report import OUT_SCORE
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.faults import FAULT_NAMES
from pumpwatch_codegen.score_scale import ScoreScale
from pumpwatch_codegen.section import Section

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
FAULTS_NAMED = {
    "fused": FAULT_NAMES,
    "pca_spe": tuple(name for name in FAULT_NAMES if name not in ("meal", "stuck")),
    "meal_eif": ("meal",),
}
"""Any other built-in detector names `infusion`."""

# One case, since C has the name in capitals too. It never stands alone in code, so a keyword is harmless.
MODEL_NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")
RESERVED_NAMES = ("all", "sample", "guard", "settings")


def check_model_name(name: object) -> None:
    if not isinstance(name, str) or not MODEL_NAME.fullmatch(name):
        raise PumpwatchError(
            f"{name!r} cannot name a model. Use up to 32 lower-case letters, digits and underscores, "
            "with a letter first, as in my_model."
        )
    if name in DETECTOR_NAMES or name in RESERVED_NAMES:
        owner = "a built-in detector" if name in DETECTOR_NAMES else "pumpwatch itself"
        raise PumpwatchError(f"the name {name} belongs to {owner}. Choose another, such as my_{name}.")


def detector_module(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name if name in DETECTOR_NAMES else 'user_model'}")


def faults_named(name: str, section: Section) -> tuple[str, ...]:
    if section.is_users_model:
        return (section.choice("fault", FAULT_NAMES),)
    return FAULTS_NAMED.get(name, ("infusion",))


def score_scale(name: str, section: Section) -> ScoreScale:
    """How to read the detector's score word. A built-in detector's word is its score."""
    if section.is_users_model:
        return ScoreScale.of(section)
    return ScoreScale("linear", detector_module(name).thresholds(section).get(OUT_SCORE, 0))
