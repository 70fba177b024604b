"""Reads the parameter tables of the installed simglucose. Importing it is slow and needs `pkg_resources`."""

import csv
import importlib.util
from functools import cache
from pathlib import Path

from pumpwatch_codegen.errors import PumpwatchError, missing_extra


@cache
def table(file_name: str, purpose: str) -> dict[str, dict[str, float]]:
    """Return each row's numbers by the row's name. `purpose` starts the message if the table is absent."""
    package = importlib.util.find_spec("simglucose")
    if package is None or package.origin is None:
        raise missing_extra("padova", purpose)
    path = Path(package.origin).parent / "params" / file_name
    try:
        with path.open(newline="", encoding="utf-8") as file:
            return {
                row["Name"]: {key: float(value) for key, value in row.items() if key != "Name"}
                for row in csv.DictReader(file)
            }
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise PumpwatchError(f"cannot read {path} ({error}). Reinstall simglucose.") from error
