"""Finds the MicroPython image that the emulated Pico boots."""

import logging
import os
import struct
from http.client import HTTPException
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath, cache_dir, write_atomically

FIRMWARE_VARIABLE = "PUMPWATCH_PICO_UF2"
STOCK_VERSION = "1.25.0"
STOCK_NAME = f"RPI_PICO-20250415-v{STOCK_VERSION}.uf2"
UF2_MAGIC = b"UF2\nWQ]\x9e"
UF2_BLOCK_BYTES = 512
UF2_MAX_BYTES = 32 * 2**20
RP2040_FAMILY = 0xE48BFF56
WHERE_TO_PUT = (
    "Get the UF2 from https://micropython.org/download/RPI_PICO/ and put it in {cache}, "
    f"or name it with --firmware or {FIRMWARE_VARIABLE}."
)

log = logging.getLogger("pumpwatch")


def local_firmware() -> Path | None:
    """The image that the environment names, or else one in the cache. This never downloads."""
    if named := os.environ.get(FIRMWARE_VARIABLE):
        return Path(named)
    cached = sorted(cache_dir("firmware").glob("*.uf2"), key=lambda path: (path.name == STOCK_NAME, path))
    return cached[-1] if cached else None


def find_firmware(firmware: StrPath | None = None, *, may_download: bool = True) -> Path:
    """Return `firmware`, a local image, or the official one after downloading it into the cache."""
    path = Path(firmware) if firmware is not None else local_firmware()
    if path is None and not may_download:
        raise PumpwatchError(f"there is no firmware for the emulated Pico. {_mend()}")
    path = path or _download()
    _check(path)
    return path.absolute()


def _download() -> Path:
    from rp2040py.utils import firmware_retrieve

    log.info("Downloading MicroPython %s for the Pico", STOCK_VERSION)
    try:
        fetched = firmware_retrieve.retrieve(firmware_retrieve.MICROPYTHON, STOCK_VERSION, "pico")
    except (OSError, HTTPException):
        fetched = None
    if fetched is None:
        raise PumpwatchError(f"the Pico's firmware could not be downloaded. {_mend()}")
    _check(fetched)
    cached = cache_dir("firmware") / STOCK_NAME
    write_atomically(cached, fetched.read_bytes())
    return cached


def _check(path: Path) -> None:
    try:
        with path.open("rb") as file:
            image = file.read(UF2_MAX_BYTES)
    except OSError as error:
        raise PumpwatchError(f"cannot read the firmware {path}: {error.strerror}. {_mend()}") from error
    if len(image) < UF2_BLOCK_BYTES or not image.startswith(UF2_MAGIC):
        raise PumpwatchError(f"{path} is not a UF2 image. {_mend()}")
    blocks, family = struct.unpack_from("<II", image, 24)
    if family != RP2040_FAMILY:
        raise PumpwatchError(f"{path} is not for the RP2040, the one chip that is emulated. {_mend()}")
    if len(image) < blocks * UF2_BLOCK_BYTES:
        raise PumpwatchError(f"{path} is cut short. {_mend()}")


def _mend() -> str:
    return WHERE_TO_PUT.format(cache=cache_dir("firmware"))
