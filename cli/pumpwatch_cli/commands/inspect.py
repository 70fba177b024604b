"""Summarise a bundle: its detectors, their figures and their origin.

With one --detector, it lists each recall that was measured for it. --json prints everything.
"""

import argparse
import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pumpwatch_cli import options
from pumpwatch_cli.tables import print_table
from pumpwatch_codegen.errors import PumpwatchError

if TYPE_CHECKING:
    from pumpwatch_codegen.section import Section

WIDTH = 80
HEADINGS = ("detector", "size", "tested on", "recall", "false alarms a day", "data")
FOOTNOTE = "`pumpwatch scorecard` measures fused. --json gives all figures and credits."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", nargs="?", type=Path, metavar="BUNDLE", help="the same as --bundle")
    options.add_model(parser, default="all")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle

    if arguments.path and arguments.bundle:
        raise PumpwatchError("inspect takes one bundle. Leave out --bundle, or run it once for each.")
    bundle, detectors = load_bundle(arguments.path or arguments.bundle), arguments.detector or "all"
    if arguments.json:
        print(json.dumps(bundle.describe(detectors, arguments.guard)))
        return 0
    sections = {name: bundle.sections[name] for name in bundle.choose(detectors)}
    most_rows = None if len(sections) == 1 else 1
    rows = [row for name, section in sections.items() for row in _rows(name, section)[:most_rows]]
    # The data's descriptions would make the table wider than a terminal.
    labels = _distinct(data for *_, data in rows if data != "-")
    marks = {label: f"[{number}]" for number, label in enumerate(labels, 1)}
    print(f"default detector: {bundle.default}\n")
    print_table(HEADINGS, [[*cells, marks.get(data, "-")] for *cells, data in rows])
    print()
    lines = [f"{mark} {label}" for label, mark in marks.items()]
    guarded = ", ".join(bundle.guarded(detectors, arguments.guard))
    lines.append(f"under the alarm system: {guarded or 'none; --guard adds it'}")
    for name, section in sections.items():
        lines += _model_lines(name, section) if section.is_users_model else []
    if trained := {name: section for name, section in sections.items() if not section.is_users_model}:
        lines += _origin_lines(trained)
    for line in (*lines, FOOTNOTE):
        print(textwrap.fill(line, WIDTH, subsequent_indent="  ", max_lines=3, placeholder=" ..."))
    return 0


def _rows(name: str, section: "Section") -> list[list[str]]:
    """A row for each recall that training measured, with the one for infusion faults first."""
    size = sum(array.nbytes for array in section.arrays.values()) + sum(map(len, section.files.values()))
    measured = sorted(_recalls(section.figures), key=lambda found: found[0] != "infusion")
    rows = [
        [
            textwrap.shorten(_text(test).replace("_", " "), 20, placeholder="..."),
            _number(figures["recall"], 2),
            _number(figures.get("false_alarms_a_day"), 3),
            _text(data),
        ]
        for test, figures, data in measured
    ]
    return [[name, f"{size / 1024:.1f} KiB", *row] for row in rows or [["-"] * 4]]


def _recalls(figures: Mapping[str, Any], data: Any = "-") -> Iterator[tuple[str, Mapping[str, Any], Any]]:
    data = figures.get("data", data)
    for key, inner in figures.items():
        if isinstance(inner, dict) and "recall" in inner:
            yield key, inner, inner.get("data", data)
        elif isinstance(inner, dict):
            yield from _recalls(inner, data)


def _model_lines(name: str, section: "Section") -> Iterator[str]:
    from pumpwatch_codegen.detectors import faults_named, score_scale

    scale, steps = score_scale(name, section), section.origin.get("steps")
    made_of = " + ".join(map(_text, steps)) if isinstance(steps, list) else _text(section.settings["kind"])
    yield (
        f"{name}: {made_of} on {len(section.names('columns'))} columns; {faults_named(name, section)[0]} "
        f"above {scale.threshold:g}, where {scale.meaning} = {scale.formula}"
    )
    compared, size = section.figures.get("comparison"), section.figures.get("size")
    if isinstance(compared, dict) and isinstance(size, dict):
        yield (
            f"{name}: within {_number(compared.get('largest_difference'), 6)} of the original; built alone, "
            f"{_text(size.get('flash_bytes'))} bytes of flash and {_text(size.get('ram_bytes'))} of RAM"
        )


def _origin_lines(sections: Mapping[str, "Section"]) -> Iterator[str]:
    from pumpwatch_codegen.detectors.tuned_trees import forests_of

    origins = [section.origin for section in sections.values()]
    libraries = [origin["libraries"] for origin in origins if isinstance(origin.get("libraries"), dict)]
    versions = _distinct(each.get("pumpwatch") for each in libraries)
    seeds = _distinct(origin.get("seed") for origin in origins)
    yield f"trained with pumpwatch {', '.join(versions) or 'unknown'}, seed {', '.join(seeds) or 'unknown'}"
    if fitted := [name for name, section in sections.items() if "fitted_to_one_person" in section.origin]:
        yield f"fitted to one person: {', '.join(fitted)}"
    for name, section in sections.items():
        if budget := section.origin.get("calibrated_to_alarms_a_day"):
            yield f"{name} was calibrated to {_text(budget)} alarms a day"
        if forests := forests_of(section):
            faults = _distinct(forest.settings.get("fault") for forest in forests)
            yield f"{name} was fine-tuned on labels of {', '.join(faults)}"
    lists = [origin["credits"] for origin in origins if isinstance(origin.get("credits"), list)]
    if credits := _distinct(credit for each in lists for credit in each):
        # A credit begins with its data set's name, and the whole of each would fill the screen.
        yield f"learned from {', '.join(credit.split(',')[0] for credit in credits)}"


def _distinct(values: Iterable[Any]) -> list[str]:
    return list(dict.fromkeys(_text(value) for value in values if value is not None))


def _number(value: Any, digits: int) -> str:
    return f"{value:.{digits}f}" if type(value) is float else "-" if value is None else _text(value)


def _text(value: Any) -> str:
    """A bundle's text must not reach the terminal as control codes."""
    return value if isinstance(value, str) and value.isprintable() else json.dumps(value)
