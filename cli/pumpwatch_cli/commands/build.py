"""Compile a bundle's detectors into fixed-size arrays and .mpy files for a board.

Writes the package, its generated sources, a readable layout, and what mip and frozen firmware need.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from pumpwatch_cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="where to write")
    options.add_model(parser)
    parser.add_argument("--board", default="rp2040", help="rp2040 (default), rp2350 or unix")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.build_folder import write_build
    from pumpwatch_codegen.bundle import load_bundle

    built = write_build(arguments.output, load_bundle(arguments.bundle), arguments.detector, arguments.board)
    if arguments.json:
        figures = {"ram_bytes": built.ram_bytes, "flash_bytes": built.flash_bytes}
        shares = {name: asdict(share) for name, share in built.shares.items()}
        identity = {"board": built.board.name, "checksum": built.model.checksum.hex()}
        print(json.dumps(identity | figures | {"detectors": shares}))
        return 0
    rows = [(name, share.ram_bytes, share.flash_bytes) for name, share in built.shares.items()]
    runtime = built.ram_bytes - sum(row[1] for row in rows), built.flash_bytes - sum(row[2] for row in rows)
    print(f"Wrote a build for {built.board.name} to {arguments.output}")
    print(f"  {'bytes':<14}{'RAM':>8}{'flash':>8}")
    for row in [*rows, ("runtime", *runtime), ("total", built.ram_bytes, built.flash_bytes)]:
        print("  {:<14}{:>8}{:>8}".format(*row))
    return 0
