"""Recipes: TOML files with a table for each detector to train. A bundle holds its own."""

import json
import logging
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.section import Section
from pumpwatch_host.detectors import trainer
from pumpwatch_host.settings import from_table, refuse_unknown_keys, whole
from pumpwatch_host.toml_files import read_toml

log = logging.getLogger("pumpwatch")

RECIPE_FORMAT = 1
BUILT_IN_RECIPES = Path(__file__).with_name("recipes")


@dataclass(frozen=True)
class Recipe:
    settings: Mapping[str, Any]
    """By detector, its `Settings`."""
    seed: int = 0
    default: str | None = None
    credits: Mapping[str, str] = field(default_factory=dict)
    """The credit that a bundle carries for records whose file names begin with each key."""
    origins: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """In a recipe that was read from a bundle, each detector's origin there."""
    guarded: tuple[str, ...] = ()
    """And those that were trained with `guard=True`."""

    def seed_of(self, detector: str) -> int:
        """The detectors of one bundle may come from several runs."""
        seed: int = self.origins.get(detector, {}).get("seed", self.seed)
        return seed


@dataclass(frozen=True)
class TopKeys:
    """What a recipe file holds besides its detectors' tables."""

    format: int = RECIPE_FORMAT
    seed: Annotated[int, whole(0, 2**31 - 1)] = 0
    default: str | None = None
    credits: Mapping[str, str] = field(default_factory=dict)


def load_recipe(recipe: StrPath = "shipped") -> Recipe:
    """Read a recipe file, a bundle's own recipe, or a built-in recipe by name: `shipped` or `small`."""
    built_in = {path.stem: path for path in BUILT_IN_RECIPES.glob("*.toml")}
    path = Path(recipe)
    if not path.is_file():
        if str(recipe) not in built_in:
            raise PumpwatchError(
                f"there is no recipe {recipe}. Give a TOML file, a bundle, or one of: "
                f"{', '.join(sorted(built_in))}."
            )
        path = built_in[str(recipe)]
    table = _read(path)
    try:
        return _from_bundle(table) if "detectors" in table else _parse(table)
    except PumpwatchError as error:
        raise PumpwatchError(f"{path}: {error}") from error


def _read(path: Path) -> dict[str, Any]:
    """TOML, a bundle, or JSON such as `pumpwatch inspect --json` prints."""
    if path.suffix == ".pwb" or zipfile.is_zipfile(path):
        return load_bundle(path).describe()
    if path.suffix != ".json":
        return read_toml(path)
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, RecursionError) as error:
        raise PumpwatchError(f"{path} is not a JSON object ({error}). Give the bundle itself.") from error


def _from_bundle(described: Mapping[str, Any]) -> Recipe:
    try:
        detectors = described["detectors"].items()
        origins = {name: dict(each["origin"]) for name, each in detectors}
        guarded = tuple(name for name, each in detectors if Section(each.get("settings", {})).keeps_guard)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise PumpwatchError("its detectors have no origin. Give the bundle itself.") from error
    if lacking := [name for name, origin in origins.items() if "recipe" not in origin]:
        log.warning(
            "There is no recipe for %s. To keep it, give the bundle as --base too.", ", ".join(lacking)
        )
    origins = {name: origin for name, origin in origins.items() if name not in lacking}
    credits: dict[str, str] = {}
    for name, origin in origins.items():
        top = {"seed": origin.get("seed", 0), "credits": origin.get("credits_by_prefix", {})}
        credits |= from_table(TopKeys, top, name).credits
    tables = {name: origin["recipe"] for name, origin in origins.items()}
    recipe = _parse({**tables, "default": described.get("default"), "credits": credits})
    return replace(recipe, origins=origins, guarded=guarded)


def _parse(table: Mapping[str, Any]) -> Recipe:
    # Before the keys, since a newer format may have others.
    version = table.get("format")
    if type(version) is int and version > RECIPE_FORMAT:
        raise PumpwatchError(f"its format is newer than {RECIPE_FORMAT}. Upgrade pumpwatch.")
    refuse_unknown_keys(table, [each.name for each in fields(TopKeys)] + list(DETECTOR_NAMES), "recipe")
    top = from_table(TopKeys, {key: table[key] for key in table if key not in DETECTOR_NAMES}, "recipe")
    settings = {
        name: from_table(trainer(name).Settings, table[name], name)
        for name in DETECTOR_NAMES
        if name in table
    }
    if not settings:
        raise PumpwatchError("it names no detector. Add a table such as [lstm_forest]; it may be empty.")
    return Recipe(settings, top.seed, top.default, top.credits)
