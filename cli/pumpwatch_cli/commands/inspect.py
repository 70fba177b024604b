"""Print a bundle's contents, origin and figures."""

import argparse
import json
from pathlib import Path
from typing import Any

from pumpwatch_cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", nargs="?", type=Path, metavar="BUNDLE", help="the same as --bundle")
    options.add_model(parser, default="all")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle

    described = load_bundle(arguments.path or arguments.bundle).describe(arguments.detector or "all")
    if arguments.json:
        print(json.dumps(described))
        return 0
    print(f"default detector: {described['default']}")
    for name, parts in described["detectors"].items():
        # A recipe in full would bury the rest.
        parts["origin"] = {**parts["origin"], "recipe": "see --json"}
        print()
        _print_nested(name, parts, "")
    return 0


def _text(value: Any) -> str:
    """A bundle's text must not reach the terminal as control codes."""
    return value if isinstance(value, str) and value.isprintable() else json.dumps(value)


def _print_nested(key: str, value: Any, indent: str) -> None:
    if isinstance(value, dict) and value:
        print(f"{indent}{_text(key)}:")
        for inner, item in value.items():
            _print_nested(inner, item, indent + "  ")
    elif value not in (None, {}, []):
        items = value if isinstance(value, list) else [value]
        print(f"{indent}{_text(key)}: {', '.join(map(_text, items))}")
