"""The arguments of every command that runs a build on a target."""

import argparse
from pathlib import Path


def add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--target",
        metavar="TARGET",
        help="for MicroPython: unix (default), pico-emulator, or a board's serial port. "
        "For C: c (this machine), c-pico-emulator, or c:PORT for a board that runs the C agent",
    )
    add_firmware(parser)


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
