"""Build for the attached board, install, verify, and run a known-answer self-test.

Only /lib/pumpwatch changes. An install that fails or is cut off leaves the previous one working.
main.py is restarted at the end, and the exit code is 1 if it then fails.
"""

import argparse
import json
import logging
from dataclasses import asdict

from pumpwatch_cli import options, target_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", help="a serial port, a pyserial URL, or pico-emulator (default: the one attached Pico)"
    )
    options.add_model(parser)
    target_options.add_firmware(parser)
    target_options.add_flash_image(parser)
    options.add_json(parser)
    target_options.add_bench(parser, ["baud"])


def run(arguments: argparse.Namespace) -> int:
    from pumpwatch_codegen.bundle import load_bundle
    from pumpwatch_hil.flashing import flash

    flashed = flash(
        load_bundle(arguments.bundle),
        arguments.detector,
        port=arguments.port,
        firmware=arguments.firmware,
        flash_image=arguments.flash_image,
        baud=arguments.baud,
        guard=arguments.guard,
    )
    if flashed.target in ("unix", "pico-emulator") and arguments.flash_image is None:
        logging.getLogger("pumpwatch").warning(
            "This install ended with the command. To keep one, use --port pico-emulator --flash-image FILE."
        )
    if arguments.json:
        print(json.dumps(asdict(flashed)))
    else:
        print(f"Installed {', '.join(flashed.detectors)} on {flashed.target} ({flashed.board})")
        print(f"  model:     {flashed.checksum}")
        print(f"  flash:     {flashed.flash_bytes} bytes, verified")
        print(f"  RAM:       {flashed.ram_bytes} bytes")
        print(f"  self-test: {flashed.self_test_samples} samples equal to the host's, with the heap locked")
    return 0
