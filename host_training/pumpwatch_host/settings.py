"""Validates settings with pydantic, whether they come from Python or from a TOML table.

A settings class is a plain frozen dataclass. Its annotations say what each field accepts:

    @dataclass(frozen=True)
    class Settings:
        trees: Annotated[int, whole(1, 1000)] = 15

        def __post_init__(self) -> None:
            validate(self, "forest")

Every error names the key and its value, and says what to give instead.
"""

import difflib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    TypeAdapter,
    ValidationError,
)

from pumpwatch_codegen.errors import PumpwatchError

Range = tuple[float, float]
Settings = TypeVar("Settings")

# Without `strict`, pydantic would take "3" and true for numbers.
STRICT = ConfigDict(strict=True, allow_inf_nan=False)
TYPE_NAMES = {int: "a whole number", float: "a number", str: "text in quotes", bool: "true or false"}


class Rule(NamedTuple):
    """What a field accepts: as a type for pydantic, and in words for the error message."""

    accepted: Any
    described: str


@cache
def whole(least: int, most: int | None = None) -> Rule:
    limits = f"of {least} or more" if most is None else f"from {least} to {most}"
    return Rule(Annotated[int, Field(ge=least, le=most)], f"a whole number {limits}")


@cache
def number(least: float, most: float) -> Rule:
    def as_float(value: object) -> object:
        # A huge int would overflow, and pydantic refuses it as it is.
        return float(value) if type(value) is int and abs(value) < 2**64 else value

    accepted = Annotated[float, Field(ge=least, le=most), BeforeValidator(as_float)]
    return Rule(accepted, f"a number from {least:g} to {most:g}")


@cache
def number_range(least: float, most: float, *, wraps: bool = False) -> Rule:
    """A pair of numbers, or one that stands for both ends. If it `wraps`, the first may be the larger."""

    def both_ends(value: object) -> object:
        return value if isinstance(value, tuple) else (value, value)

    def in_order(ends: Range) -> Range:
        if ends[0] > ends[1] and not wraps:
            raise ValueError("the ends are reversed")
        return ends

    end: Any = number(least, most).accepted
    order = "" if wraps else ", with the smaller number first"
    return Rule(
        Annotated[tuple[end, end], BeforeValidator(both_ends), AfterValidator(in_order)],
        f"a number or a pair of numbers from {least:g} to {most:g}{order}",
    )


def one_of(*choices: str) -> Rule:
    return Rule(Literal[choices], "one of " + ", ".join(map(repr, choices)))


def list_of(item: Any, described: str) -> Rule:
    """`item` is a type or a rule, and `described` names the items, in the plural."""
    if isinstance(item, Rule):
        item, described = item.accepted, f"{described}, each {item.described}"
    return Rule(tuple[item, ...], f"a list of {described}")


def validate(settings: Any, label: str) -> None:
    """Check every field against its annotation, and store it as a plain int, float or tuple."""
    for key, rule in _rules(settings.__class__).items():
        validate_field(settings, label, key, rule)


def validate_field(settings: Any, label: str, key: str, rule: Rule) -> None:
    """For a limit that depends on another field, and so cannot be in the annotation."""
    object.__setattr__(settings, key, validated(getattr(settings, key), rule, f"{label}: {key}"))


def validated(value: Any, rule: Rule, name: str) -> Any:
    """Return `value` in its plain Python type, or raise an error that calls it `name`."""
    plain = _plain(value)
    try:
        return _adapter(rule.accepted).validate_python(plain)
    except ValidationError as error:
        first = error.errors()[0]
        if not isinstance(value, list | tuple | dict):
            found = f"is {first['input']!r:.80}"
        elif first["loc"] and first["input"] is not plain:
            # One item is at fault.
            found = f"has {first['input']!r:.80}"
        else:
            found = f"is {value!r:.80}"
        raise PumpwatchError(f"{name} {found}. Give {rule.described}.") from None


def from_table(
    kind: Callable[..., Settings], table: object, label: str, base: Settings | None = None
) -> Settings:
    """Make the dataclass `kind` from a table. A key left out has its value in `base`, or its default.

    A field that is a dataclass, or a tuple of them, is read from nested tables in the same way.
    """
    rules, hints = _rules(kind), get_type_hints(kind)
    given = known_keys(table, kind, label)
    values = {key: getattr(base, key) for key in rules} if base else {}
    for field in fields(kind):  # type: ignore[arg-type]
        key, name = field.name, f"{label}.{field.name}"
        if key in given:
            value = _nested(hints[key], given[key], name, values.get(key, field.default))
            values[key] = validated(value, rules[key], name)
        elif key not in values and field.default is field.default_factory is MISSING:
            raise PumpwatchError(f"{label}: {key} is missing. Give {rules[key].described}.")
    return kind(**values)


def refuse_unknown_keys(table: Mapping[str, Any], keys: Collection[str], label: str) -> None:
    for key in table:
        if key not in keys:
            near = difflib.get_close_matches(str(key), keys, n=1)
            fix = f"Did you mean {near[0]!r}?" if near else f"The keys are {', '.join(keys)}."
            raise PumpwatchError(f"{label}: unknown key {key!r:.80}. {fix}")


def known_keys(table: object, settings: Any, label: str) -> dict[str, Any]:
    """Return a copy of `table`, all of whose keys must be fields of the dataclass `settings`."""
    if not isinstance(table, Mapping):
        raise PumpwatchError(f"{label}: {table!r:.80} is not a table. Give a table of keys and values.")
    refuse_unknown_keys(table, [field.name for field in fields(settings)], label)
    return dict(table)


def _nested(hint: Any, value: Any, name: str, default: Any) -> Any:
    """Turn the tables in `value` into the dataclasses that `hint` asks for."""
    hint = _without_none(hint)
    if get_origin(hint) is tuple and isinstance(value, list | tuple):
        return [_nested(get_args(hint)[0], item, name, None) for item in value]
    if not (isinstance(hint, type) and is_dataclass(hint)) or isinstance(value, hint):
        return value
    if default is MISSING or default is None:
        if hasattr(hint, "from_table"):
            return hint.from_table(value)
        default = None
    return from_table(hint, value, name, default)


@cache
def _rules(kind: Any) -> dict[str, Rule]:
    hints = get_type_hints(kind, include_extras=True)
    return {field.name: _rule(hints[field.name]) for field in fields(kind)}


def _rule(hint: Any) -> Rule:
    if get_origin(hint) is not Annotated:
        return Rule(hint, _describe(hint))
    hint, rule = get_args(hint)
    return Rule(rule.accepted | None, rule.described) if NoneType in get_args(hint) else rule


def _describe(hint: Any) -> str:
    origin, items = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return ", or ".join(_describe(item) for item in items if item is not NoneType)
    if origin in (tuple, Sequence):
        length = f" of {len(items)}" if origin is tuple and ... not in items else ""
        return f"a list{length}, each {_describe(items[0])}"
    if items == (str, str):
        return "a table whose values are text in quotes"
    return TYPE_NAMES.get(hint, "a table")


def _without_none(hint: Any) -> Any:
    if get_origin(hint) in (Union, UnionType):
        return next(each for each in get_args(hint) if each is not NoneType)
    return hint


@cache
def _adapter(accepted: Any) -> TypeAdapter[Any]:
    if is_dataclass(accepted):
        return TypeAdapter(InstanceOf[accepted])
    return TypeAdapter(accepted, config=STRICT)


def _plain(value: Any) -> Any:
    """Strict mode would refuse NumPy's numbers, and a list in place of a tuple."""
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value
