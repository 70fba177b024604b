"""The littlefs filesystem of a stock Pico, as the bytes of its flash."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from littlefs import LittleFS, LittleFSError, UserContext

from pumpwatch_codegen.errors import PumpwatchError

FILESYSTEM_AT = 0xA0000
BLOCK_BYTES = 4096
BLOCKS = 352
FILESYSTEM_BYTES = BLOCKS * BLOCK_BYTES
PAGE_BYTES = 256
DISK_VERSION = 0x00020000


def _filesystem(flash: bytearray, disk_version: int = 0) -> LittleFS:
    context = UserContext(len(flash))
    context.buffer = flash
    return LittleFS(
        context,
        mount=False,
        disk_version=disk_version,
        block_size=BLOCK_BYTES,
        block_count=BLOCKS,
        prog_size=PAGE_BYTES,
    )


@contextmanager
def mounted(flash: bytearray) -> Iterator[LittleFS]:
    """Mount `flash`, which changes in place."""
    filesystem = _filesystem(flash)
    filesystem.mount()
    try:
        yield filesystem
    finally:
        filesystem.unmount()


def empty_image() -> bytes:
    flash = bytearray(b"\xff") * FILESYSTEM_BYTES
    _filesystem(flash, DISK_VERSION).format()
    return bytes(flash)


def read_image(path: Path) -> bytes:
    """Refuse any file that is not an image, since MicroPython would format it."""
    if path.is_file() and path.stat().st_size == FILESYSTEM_BYTES:
        image = path.read_bytes()
        with suppress(LittleFSError), mounted(bytearray(image)):
            return image
    raise PumpwatchError(f"{path} is not the flash image of an emulated Pico. Give one, or a new name.")


def with_files(image: bytes, files: Mapping[str, bytes]) -> bytes:
    flash = bytearray(image)
    try:
        with mounted(flash) as filesystem:
            for path, content in files.items():
                if "/" in path:
                    filesystem.makedirs(str(PurePosixPath(path).parent), exist_ok=True)
                with filesystem.open(path, "wb") as file:
                    file.write(content)
    except (LittleFSError, OSError) as error:
        raise PumpwatchError(f"the files do not fit the emulated Pico ({error}). Send fewer.") from error
    return bytes(flash)


def without_folder(image: bytes, folder: str) -> bytes:
    flash = bytearray(image)
    with mounted(flash) as filesystem:
        if folder in filesystem.listdir("/"):
            filesystem.remove(folder, recursive=True)
    return bytes(flash)
