"""The set-up step of `make test`. Tests never download, so this tries to get the emulated Pico's firmware."""

import logging

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.targets.firmware import find_firmware


def main():
    try:
        find_firmware()
    except PumpwatchError as error:
        print(f"The tests of MicroPython on the emulated Pico cannot run: {error}")


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("pumpwatch").setLevel(logging.INFO)
    main()
