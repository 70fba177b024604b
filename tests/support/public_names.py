"""Describes the public names as JSON values. Run in a release's checkout, it prints that release's list."""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
import sys
import typing
from pathlib import Path

LITERALS = (type(None), bool, int, float, str)


def parameters(function):
    """A string for each parameter: `name`, `name=DEFAULT`, and `*` before those that take only a keyword."""
    described = []
    for each in inspect.signature(function).parameters.values():
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        if each.kind == each.KEYWORD_ONLY and "*" not in described:
            described.append("*")
        default = repr(each.default) if isinstance(each.default, LITERALS) else "..."
        described.append(each.name if each.default is each.empty else f"{each.name}={default}")
    return described


def members(kind):
    found = dict.fromkeys(getattr(kind, "__dataclass_fields__", ()), "attribute")
    for name, member in inspect.getmembers(kind):
        if name.startswith("_") or hasattr(Exception, name):
            continue
        found[name] = parameters(member) if callable(member) else "attribute"
    return found


def returned_dataclasses(hint):
    if dataclasses.is_dataclass(hint):
        yield hint
    for inner in typing.get_args(hint):
        yield from returned_dataclasses(inner)


def describe(value):
    if isinstance(value, type) and issubclass(value, Exception):
        return {"is_a": [base.__name__ for base in value.__mro__]}
    if isinstance(value, type):
        return {"parameters": parameters(value), "members": members(value)}
    if callable(value):
        returned = returned_dataclasses(inspect.signature(value).return_annotation)
        return {"parameters": parameters(value), "returns": {k.__name__: members(k) for k in returned}}
    return {"value": value}


def commands(parser):
    """By command and flag: how many values it takes, which, and whether it must be given."""
    (found,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    described = {}
    for name, command in {"": parser, **found.choices}.items():
        described[name] = flags = {}
        positionals = [action for action in command._actions if not action.option_strings]
        for action in command._actions:
            if action is found:
                continue
            for flag in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
                flags[flag] = {
                    "values": action.nargs,
                    "repeats": isinstance(action, argparse._AppendAction),
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }
    return described


def pytest_options():
    from pumpwatch_hil.pytest_plugin import pytest_addoption

    class Collector(list):
        def getgroup(self, *_, **__):
            return self

        def addoption(self, *flags, **_):
            self.extend(flags)

    pytest_addoption(flags := Collector())
    return list(flags)


def recipe_keys():
    """Each dotted key of a recipe, with its default."""
    from pumpwatch_codegen.detectors import DETECTOR_NAMES
    from pumpwatch_host.detectors import trainer

    def flattened(prefix, table):
        for key, value in table.items():
            if isinstance(value, dict):
                yield from flattened(f"{prefix}{key}.", value)
            else:
                yield f"{prefix}{key}", value

    tables = {name: dataclasses.asdict(trainer(name).Settings()) for name in DETECTOR_NAMES}
    top = {"format": 1, "seed": 0, "default": "fused", "credits": {"prefix": "text"}}
    return dict(flattened("", top | tables))


def documented_names():
    rows = re.findall(r"^\| `(pumpwatch_[\w.]+)` \| (.*) \|$", Path("docs/api.md").read_text("utf-8"), re.M)
    listed = {module: re.findall(r"`(\w+)`", names) for module, names in rows}
    listed["pumpwatch"] = importlib.import_module("pumpwatch").__all__
    return [f"{module}:{name}" for module, names in listed.items() for name in names]


def resolve(path):
    module, name = path.split(":")
    return getattr(importlib.import_module(module), name)


if __name__ == "__main__":
    build_parser = resolve(sys.argv[1] if sys.argv[1:] else "pumpwatch_cli.dispatch:build_parser")
    parts = {
        "names": {path: describe(resolve(path)) for path in documented_names()},
        "commands": commands(build_parser()),
        "recipe_keys": recipe_keys(),
        "pytest": {"options": pytest_options()},
    }
    lines = {
        part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in parts.items()
    }
    print("{\n" + ",\n".join(f' "{part}": {{\n{body}\n }}' for part, body in lines.items()) + "\n}")
