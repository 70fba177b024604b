"""The arguments of every command that runs something on MicroPython."""

import argparse
from pathlib import Path


def add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--target",
        metavar="unix|pico-emulator|PORT",
        help="MicroPython's unix port (default), an emulated Pico, or a board's serial port",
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
