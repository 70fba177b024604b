"""Numba compilation whose cache notices a change in any file of the simulator."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_COMPILED_FILES = (
    "compartments.py",
    "hovorka.py",
    "padova.py",
    "body.py",
    "therapy.py",
    "infusion_set.py",
    "sensor_faults.py",
)
_SOURCES_CRC = zlib.crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in _COMPILED_FILES))


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, njit(error_model="numpy")(function))


def compiled_entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    # Numba watches only the function's own file, and would keep running an old copy of its callees.
    function.__qualname__ += f"_{_SOURCES_CRC:08x}"
    return cast(Function, njit(cache=True, error_model="numpy")(function))
