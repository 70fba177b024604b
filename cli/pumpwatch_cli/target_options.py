"""The arguments of every command that runs a build on a target."""

import argparse
from collections.abc import Collection
from pathlib import Path

from pumpwatch_hil.bench import TARGET_HELP, bench_options


def add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--target", metavar="TARGET", help=TARGET_HELP)
    add_firmware(parser)


def add_bench(parser: argparse.ArgumentParser, names: Collection[str] | None = None) -> None:
    group = parser.add_argument_group("the bench")
    for flag, keywords in bench_options(names=names):
        group.add_argument(flag, **keywords)


def add_firmware(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--firmware",
        type=Path,
        metavar="UF2",
        help="what pico-emulator boots (default: PUMPWATCH_PICO_UF2, the cache, or the official image)",
    )


def add_flash_image(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--flash-image",
        type=Path,
        metavar="FILE",
        help="where pico-emulator keeps its filesystem between runs; made if it does not exist",
    )
