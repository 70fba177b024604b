"""Trains a recipe's detectors one by one, and picks up where an interrupted run stopped."""

import hashlib
import json
import logging
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_codegen.errors import PumpwatchError, missing_extra
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors import TrainingContext, trainer
from pumpwatch_host.engine import to_samples
from pumpwatch_host.traces import Trace
from pumpwatch_host.training.recipe import Recipe

log = logging.getLogger("pumpwatch")

LIBRARIES = ("pumpwatch", "numpy", "numba", "scipy", "scikit-learn", "tensorflow", "tf-keras")
NEEDS_TRAIN_EXTRA = {
    "lstm_forest": ("tensorflow", "tf_keras"),
    "fused": ("simglucose", "tensorflow", "tf_keras"),
}


def library_versions() -> dict[str, str]:
    versions = {}
    for name in LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


def train_bundle(
    recipe: Recipe,
    output: StrPath,
    records: Sequence[Trace] = (),
    detectors: Iterable[str] | None = None,
    base: Bundle | None = None,
) -> Bundle:
    """Train the recipe's `detectors` (None: all), add them to those of `base`, and write the bundle.

    Finished detectors are kept in `OUTPUT.partial` until the end, so that a second run skips them.
    """
    names = _choose(recipe, detectors)
    versions = library_versions()
    for name in names:
        if not all(map(find_spec, NEEDS_TRAIN_EXTRA.get(name, ()))):
            raise missing_extra("train", f"Training {name}")
    _check_writable(Path(output))
    checkpoint = Path(f"{output}.partial")
    earlier = _read_checkpoint(checkpoint)
    records_digest = hashlib.sha256(b"".join(to_samples(record).tobytes() for record in records)).hexdigest()

    sections: dict[str, Section] = {}
    for name in names:
        origin: dict[str, Any] = {
            "recipe": json.loads(json.dumps(asdict(recipe.settings[name]))),
            "seed": recipe.seed,
            "libraries": versions,
            "records_sha256": records_digest if records else None,
        }
        if name in earlier and all(earlier[name].origin.get(key) == value for key, value in origin.items()):
            log.info("%s: taken from the interrupted run", name)
            sections[name] = earlier[name]
            continue
        log.info("%s: training", name)
        # Only `fused` learns from sensor-only records beside those of pumps.
        given = tuple(record for record in records if name == "fused" or record.basal_u.any()) or tuple(
            records
        )
        section = trainer(name).train(recipe.settings[name], TrainingContext(recipe.seed, given))
        if section.origin.get("uses_records"):
            origin["credits"] = [
                credit
                for prefix, credit in recipe.credits.items()
                if any(record.name.startswith(prefix) for record in given)
            ]
        sections[name] = replace(section, origin={**section.origin, **origin})
        # Better to learn now than at the board that a model overflows or cannot fit.
        compile_model(assemble(Bundle(sections, name)), "rp2350")
        save_bundle(Bundle({**earlier, **sections}, name), checkpoint)

    sections = {**(base.sections if base else {}), **sections}
    defaults = (recipe.default, base.default if base else None, names[0])
    bundle = Bundle(sections, next(name for name in defaults if name and name in sections))
    save_bundle(bundle, output)
    checkpoint.unlink(missing_ok=True)
    return bundle


def _choose(recipe: Recipe, detectors: Iterable[str] | None) -> list[str]:
    wanted = [detectors] if isinstance(detectors, str) else list(detectors or ["all"])
    for name in wanted:
        if name != "all" and name not in recipe.settings:
            raise PumpwatchError(
                f"the recipe has no table for {name!r}. Choose from: {', '.join(recipe.settings)}."
            )
    return [name for name in recipe.settings if name in wanted or "all" in wanted]


def _check_writable(output: Path) -> None:
    """Find out now, and not after minutes of training."""
    if output.is_dir():
        raise PumpwatchError(f"{output} is a folder. Give the name of a file, such as model.pwb.")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output.parent).close()
    except OSError as error:
        raise PumpwatchError(f"cannot write {output}: {error.strerror}. Choose another place.") from error


def _read_checkpoint(path: Path) -> dict[str, Section]:
    if not path.is_file():
        return {}
    try:
        return dict(load_bundle(path).sections)
    except PumpwatchError as error:
        raise PumpwatchError(
            f"{path} is in the way and is not a usable checkpoint. Move or delete it."
        ) from error
