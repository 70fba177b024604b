"""Recipes: TOML files with a table for each detector to train."""

import math
import typing
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_host.detectors import trainer
from pumpwatch_host.settings import known_keys
from pumpwatch_host.toml_files import read_toml

RECIPE_FORMAT = 1
BUILT_IN_RECIPES = Path(__file__).with_name("recipes")
TOP_KEYS = ("format", "seed", "default", "credits")
KIND_NAMES = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}


@dataclass(frozen=True)
class Recipe:
    settings: Mapping[str, Any]
    """By detector, its `Settings`."""
    seed: int = 0
    default: str | None = None
    credits: Mapping[str, str] = field(default_factory=dict)
    """The credit that a bundle carries for records whose file names begin with each key."""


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
    if _convert(int, table.get("format", RECIPE_FORMAT), None, "format") > RECIPE_FORMAT:
        raise PumpwatchError(f"its format is newer than {RECIPE_FORMAT}. Upgrade pumpwatch.")
    for key in table:
        if key not in TOP_KEYS + DETECTOR_NAMES:
            raise PumpwatchError(f"unknown key {key!r}. The keys are {', '.join(TOP_KEYS + DETECTOR_NAMES)}.")
    settings = {
        name: _convert(trainer(name).Settings, table[name], trainer(name).Settings(), name)
        for name in DETECTOR_NAMES
        if name in table
    }
    if not settings:
        raise PumpwatchError("it names no detector. Add a table such as [lstm_forest]; it may be empty.")
    seed = _convert(int, table.get("seed", 0), None, "seed")
    if not 0 <= seed < 2**31:
        raise PumpwatchError(f"seed is {seed}. Give a whole number from 0 to {2**31 - 1}.")
    default = table.get("default")
    if default is not None and default not in DETECTOR_NAMES:
        raise PumpwatchError(f"default is {default!r}. Give one of {', '.join(DETECTOR_NAMES)}.")
    credits = table.get("credits", {})
    if not isinstance(credits, dict) or not all(isinstance(text, str) for text in credits.values()):
        raise PumpwatchError('credits is not a table of text. Write [credits], then "PREFIX" = "CREDIT".')
    return Recipe(settings, seed, default, credits)


def _convert(kind: Any, value: Any, default: Any, label: str) -> Any:
    """Turn a TOML value into `kind`. A table changes only the keys of `default` that it names."""
    if isinstance(kind, type) and is_dataclass(kind):
        table = known_keys(value, kind, label)
        if hasattr(kind, "from_table"):
            return kind.from_table((asdict(default) if default else {}) | table)
        hints = typing.get_type_hints(kind)
        changes = {
            key: _convert(hints[key], item, getattr(default, key, None), f"{label}.{key}")
            for key, item in table.items()
        }
        if default is not None:
            return replace(default, **changes)
        if absent := [
            each.name for each in fields(kind) if each.default is MISSING and each.name not in table
        ]:
            raise PumpwatchError(f"{label} lacks {', '.join(absent)}. Give each a value.")
        return kind(**changes)
    if typing.get_origin(kind) is tuple:
        kinds = typing.get_args(kind)
        if not isinstance(value, list) or (... not in kinds and len(value) != len(kinds)):
            wanted = "a list" if ... in kinds else f"a list of {len(kinds)}"
            raise PumpwatchError(f"{label} is {value!r:.80}. Give {wanted}.")
        return tuple(
            _convert(kinds[0 if ... in kinds else at], item, None, label) for at, item in enumerate(value)
        )
    if kind is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if kind is float or type(value) is not kind:
        raise PumpwatchError(f"{label} is {value!r:.80}. Give {KIND_NAMES[kind]}.")
    return value
