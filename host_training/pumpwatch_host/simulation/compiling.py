"""Numba compilation whose cache notices a change in any file of the simulator."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_COMPILED = ("physiology/*.py", "life/*.py", "faults/sensor.py")
_SOURCES = [path for pattern in _COMPILED for path in sorted(Path(__file__).parent.glob(pattern))]
_SOURCES_CRC = zlib.crc32(b"".join(map(Path.read_bytes, _SOURCES)))


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, njit(error_model="numpy")(function))


def compiled_entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    # Numba watches only the function's own file, and would keep running an old copy of its callees.
    function.__qualname__ += f"_{_SOURCES_CRC:08x}"
    return cast(Function, njit(cache=True, error_model="numpy")(function))
