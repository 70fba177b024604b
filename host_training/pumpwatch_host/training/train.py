"""Trains a recipe's detectors one by one, and picks up where an interrupted run stopped."""

import hashlib
import json
import logging
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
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
from pumpwatch_host.detectors import TrainingContext, is_personal, trainer
from pumpwatch_host.engine import to_samples
from pumpwatch_host.learned_from import FOLD_DIGESTS, has_learned_from, with_learned_from
from pumpwatch_host.scoring.events import without_faults
from pumpwatch_host.traces import Trace
from pumpwatch_host.training.recipe import Recipe

log = logging.getLogger("pumpwatch")

LIBRARIES = ("pumpwatch", "numpy", "numba", "scipy", "scikit-learn", "tensorflow", "tf-keras")
NEEDS_TRAIN_EXTRA = {
    "lstm_forest": ("tensorflow", "tf_keras"),
    "fused": ("simglucose", "tensorflow", "tf_keras"),
}
RUN = "run_sha256"
"""In a checkpoint's origins alone: what the run was given besides each detector's table."""
DIFFERENCES = {
    "records_sha256": "learned from other records or labels",
    "credits": "carries other credits",
    "libraries": "was trained with other library versions",
    "calibrated_to_alarms_a_day": "was calibrated afterwards",
    "fitted_to_one_person": "was fitted to one person afterwards",
    "fine_tuned": "was fine-tuned afterwards",
}
"""By key of the origin, why a bundle's own recipe does not give that bundle again."""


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
    guard: bool = False,
) -> Bundle:
    """Train the recipe's `detectors` (None: all), add them to those of `base`, and write the bundle.

    Finished detectors are kept in `OUTPUT.partial` until the end, so that a second run skips them. With
    `guard`, the trained detectors stay under the alarm system.
    """
    names = _choose(recipe, detectors)
    default = _choose_default(recipe, names, base)
    for name in names:
        if not all(map(find_spec, NEEDS_TRAIN_EXTRA.get(name, ()))):
            raise missing_extra("train", f"Training {name}")
        if recipe.origins.get(name, {}).get("uses_records") and not records:
            raise PumpwatchError(
                f"{name} learned from records, which a bundle does not hold. Give them with --records."
            )
    check_writable(Path(output))
    checkpoint, parts = Path(f"{output}.partial"), Path(f"{output}.parts")
    finished = _read_checkpoint(checkpoint)
    run = [records_digest(records), [(each.name, each.group) for each in records], dict(recipe.credits)]
    run_digest = hashlib.sha256(json.dumps(run).encode()).hexdigest()

    sections: dict[str, Section] = {}
    for name in names:
        origin: dict[str, Any] = {
            "recipe": json.loads(json.dumps(asdict(recipe.settings[name]))),
            "seed": recipe.seed_of(name),
            "libraries": library_versions(),
            RUN: run_digest,
        }
        if name in finished and all(finished[name].origin.get(key) == value for key, value in origin.items()):
            log.info("%s: taken from the interrupted run", name)
        else:
            log.info("%s: training", name)
            section = _train(name, recipe, records, parts)
            finished[name] = replace(section, origin={**section.origin, **origin})
            # Better to learn now than at the board that a model overflows or cannot fit.
            compile_model(assemble(Bundle(finished, name)), "rp2350")
            save_bundle(Bundle(finished, name), checkpoint)
        origin = {key: value for key, value in finished[name].origin.items() if key != RUN}
        sections[name] = replace(finished[name], origin=origin)
        if guard or name in recipe.guarded:
            sections[name] = sections[name].with_guard()
        if name in recipe.origins:
            _warn_of_differences(name, recipe.origins[name], origin)

    bundle = Bundle({**(base.sections if base else {}), **sections}, default)
    save_bundle(bundle, output)
    checkpoint.unlink(missing_ok=True)
    shutil.rmtree(parts, ignore_errors=True)
    return bundle


def records_digest(records: Sequence[Trace]) -> str | None:
    digest = hashlib.sha256()
    for record in records:
        digest.update(to_samples(record).tobytes())
        digest.update("".join(f"{each.name} {each.start} {each.stop};" for each in record.faults).encode())
    return digest.hexdigest() if records else None


def _train(name: str, recipe: Recipe, records: Sequence[Trace], parts: Path) -> Section:
    """The section, with an origin that speaks only of the records that it has learned from."""
    # Only `fused` learns from sensor-only records beside those of pumps.
    given = [record for record in records if name == "fused" or record.basal_u.any()] or list(records)
    context = TrainingContext(
        recipe.seed_of(name), tuple(map(without_faults, given) if is_personal(name) else given), parts
    )
    section = trainer(name).train(recipe.settings[name], context)
    origin = {**section.origin, "records_sha256": None}
    unused = origin.pop("unused_records", None) or ()
    if not origin.get("uses_records"):
        if records:
            log.warning("%s: it learned nothing from the records, nor from their labels.", name)
        return replace(section, origin=origin)
    if len(given) < len(records):
        log.info("%s: left out %d records that have no basal insulin.", name, len(records) - len(given))
    if FOLD_DIGESTS in section.arrays:
        given = [record for record in given if has_learned_from(section, record, FOLD_DIGESTS)]
    else:
        given = [record for at, record in enumerate(given) if at not in unused]
        section = with_learned_from(section, given)
    credits = {
        prefix: credit
        for prefix, credit in sorted(recipe.credits.items())
        if any(record.name.startswith(prefix) for record in given)
    }
    origin |= {"records_sha256": records_digest(given), "credits": list(credits.values())}
    return replace(section, origin={**origin, "credits_by_prefix": credits})


def _warn_of_differences(name: str, was: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    causes = [cause for key, cause in DIFFERENCES.items() if (was.get(key) or None) != (now.get(key) or None)]
    if causes:
        log.warning("%s is not the same as in the bundle, which %s.", name, ", and ".join(causes))


def _choose_default(recipe: Recipe, names: Sequence[str], base: Bundle | None) -> str:
    present = [*names, *(name for name in (base.detectors if base else ()) if name not in names)]
    if recipe.default in present:
        return str(recipe.default)
    usual = base.default if base else names[0]
    if recipe.default is None:
        return usual
    if recipe.default not in recipe.settings and not recipe.origins:
        raise PumpwatchError(
            f"the recipe's default is {recipe.default!r}, which it does not train. Name one of "
            f"{', '.join(present)}, or add its table, or give a bundle that has it as --base."
        )
    log.warning("The recipe's default, %s, is not among those trained. It will be %s.", recipe.default, usual)
    return usual


def _choose(recipe: Recipe, detectors: Iterable[str] | None) -> list[str]:
    wanted = [detectors] if isinstance(detectors, str) else list(detectors or ["all"])
    for name in wanted:
        if name != "all" and name not in recipe.settings:
            raise PumpwatchError(
                f"the recipe has no table for {name!r}. Choose from: {', '.join(recipe.settings)}."
            )
    return [name for name in recipe.settings if name in wanted or "all" in wanted]


def check_writable(output: Path) -> None:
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
