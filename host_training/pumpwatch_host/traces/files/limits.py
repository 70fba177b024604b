"""How large an input may be. Each limit lies well above real use."""

from pumpwatch_codegen.errors import PumpwatchError

MAX_DAYS = 3660
MAX_BYTES = 512 * 2**20
MAX_XML_BYTES = 8 * 2**30  # XML is read piece by piece, and most of an Apple Health export is passed over.
MAX_ROWS = 6_000_000  # Ten years of 1-minute readings, and their treatments.
MAX_COLUMNS = 2000
MAX_FILES = 10_000
MAX_NESTING = 64
MAX_PACKING = 200  # Real workbooks and JSON files unpack to under 40 times their size.
ALWAYS_UNPACKED_BYTES = 16 * 2**20

_ADVICE = "Export a shorter period."


def check_bytes(count: int, most: int = MAX_BYTES) -> None:
    if count > most:
        raise PumpwatchError(f"it is larger than the limit of {most >> 20:,} MiB. {_ADVICE}")


def check_files(count: int) -> None:
    if count > MAX_FILES:
        raise PumpwatchError(f"it holds more than {MAX_FILES:,} files. Name the ones to read.")


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise PumpwatchError(f"it has more rows than the limit of {MAX_ROWS:,}. {_ADVICE}")


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise PumpwatchError(
            f"it has more columns than the limit of {MAX_COLUMNS:,}. Delete those that are not needed."
        )


def check_days(days: float) -> None:
    if days > MAX_DAYS:
        raise PumpwatchError(
            f"it spans {days:,.0f} days, and the limit is ten years ({MAX_DAYS:,} days). "
            "Look for a wrong year, or export a shorter period."
        )


def check_unpacked(unpacked_bytes: int, packed_bytes: int, most: int = MAX_BYTES) -> None:
    if unpacked_bytes > min(most, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING * packed_bytes)):
        raise PumpwatchError(
            f"it unpacks past the limit of {MAX_PACKING} times its size, or {most >> 20:,} MiB. {_ADVICE}"
        )
