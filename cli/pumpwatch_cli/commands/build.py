"""Compile a bundle's detectors into a MicroPython package or a C library.

For MicroPython it writes .mpy files, their sources, and what mip and frozen firmware need. For C it writes
the library's source with an example, test vectors and manifests. Both get a readable layout.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from pumpwatch_cli import options
from pumpwatch_codegen.errors import PumpwatchError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="where to write")
    options.add_model(parser)
    parser.add_argument(
        "--language",
        type=str.lower,
        choices=["micropython", "c"],
        default="micropython",
        help="what to write (default: micropython)",
    )
    parser.add_argument("--board", help="for MicroPython: rp2040 (default), rp2350 or unix")
    parser.add_argument(
        "--prefix",
        help="for C: begins each name and file, so that builds can share a firmware (default: pumpwatch)",
    )
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.language == "c":
        _build_c(arguments)
    else:
        _build_micropython(arguments)
    return 0


def _origin(bundle_format: int) -> dict[str, str | int]:
    from pumpwatch_codegen.version import VERSION

    return {"version": VERSION, "bundle_format": bundle_format}


def _build_micropython(arguments: argparse.Namespace) -> None:
    from pumpwatch_codegen.build_folder import write_build
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_codegen.version import version_line

    if arguments.prefix is not None:
        raise PumpwatchError("--prefix is for C. Add --language c, or leave it out.")
    board = "rp2040" if arguments.board is None else arguments.board
    built = write_build(
        arguments.output, load_bundle(arguments.bundle), arguments.detector, board, arguments.guard
    )
    if arguments.json:
        figures = {"ram_bytes": built.ram_bytes, "flash_bytes": built.flash_bytes}
        shares = {name: asdict(share) for name, share in built.shares.items()}
        identity = {"board": built.board.name, "checksum": built.model.checksum.hex()}
        print(json.dumps(identity | _origin(built.model.bundle_format) | figures | {"detectors": shares}))
        return
    rows = [(name, share.ram_bytes, share.flash_bytes) for name, share in built.shares.items()]
    runtime = built.ram_bytes - sum(row[1] for row in rows), built.flash_bytes - sum(row[2] for row in rows)
    print(f"Wrote a build for {built.board.name} to {arguments.output}")
    print(f"  {version_line(built.model.bundle_format)}")
    print(f"  {'bytes':<14}{'RAM':>8}{'flash':>8}")
    for row in [*rows, ("runtime", *runtime), ("total", built.ram_bytes, built.flash_bytes)]:
        print("  {:<14}{:>8}{:>8}".format(*row))


def _build_c(arguments: argparse.Namespace) -> None:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_codegen.c.build import write_c_build
    from pumpwatch_codegen.c.prefix import USUAL_PREFIX
    from pumpwatch_codegen.version import version_line

    if arguments.board is not None:
        raise PumpwatchError(
            "--board is for MicroPython. The C source is the same for every board: leave it out."
        )
    prefix = USUAL_PREFIX if arguments.prefix is None else arguments.prefix
    built = write_c_build(
        arguments.output, load_bundle(arguments.bundle), arguments.detector, arguments.guard, prefix
    )
    model, footprint = built.model, built.footprint
    if arguments.json:
        identity = {"language": "c", "checksum": model.checksum.hex(), "detectors": model.detectors}
        exact = {"state_bytes": built.state_bytes, "table_bytes": built.table_bytes}
        measured = ("flash_bytes", "stack_bytes", "step_stack_bytes", "compiler")
        print(
            json.dumps(
                identity
                | _origin(built.model.bundle_format)
                | exact
                | {key: getattr(footprint, key, None) for key in measured}
            )
        )
        return
    print(f"Wrote a C library of {', '.join(model.detectors)} to {arguments.output}")
    print(f"  {version_line(model.bundle_format)}")
    print(f"  state {built.state_bytes:>7} bytes for each person")
    if footprint is None:
        print(f"  flash {built.table_bytes:>7} bytes of tables, and code that was not measured")
        return
    print(f"  flash {footprint.flash_bytes:>7} bytes, of which {built.table_bytes} are tables")
    print(f"  stack {footprint.stack_bytes:>7} bytes at most, and {footprint.step_stack_bytes} in a step")
    print(f"Flash and stack are for a Cortex-M0+, at -O2 with {footprint.compiler}")
