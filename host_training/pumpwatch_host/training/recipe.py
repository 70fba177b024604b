"""Recipes: TOML files with a table for each detector to train."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any

from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.detectors import trainer
from pumpwatch_host.settings import from_table, one_of, refuse_unknown_keys, whole
from pumpwatch_host.toml_files import read_toml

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


@dataclass(frozen=True)
class TopKeys:
    """What a recipe file holds besides its detectors' tables."""

    format: int = RECIPE_FORMAT
    seed: Annotated[int, whole(0, 2**31 - 1)] = 0
    default: Annotated[str | None, one_of(*DETECTOR_NAMES)] = None
    credits: Mapping[str, str] = field(default_factory=dict)


def load_recipe(recipe: StrPath = "shipped") -> Recipe:
    """Read a recipe file, or a built-in recipe by name: `shipped` or `small`."""
    built_in = {path.stem: path for path in BUILT_IN_RECIPES.glob("*.toml")}
    path = Path(recipe)
    if not path.is_file():
        if str(recipe) not in built_in:
            raise PumpwatchError(
                f"there is no recipe {recipe}. Give a TOML file, or one of: {', '.join(sorted(built_in))}."
            )
        path = built_in[str(recipe)]
    table = read_toml(path)
    try:
        return _parse(table)
    except PumpwatchError as error:
        raise PumpwatchError(f"{path}: {error}") from error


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
