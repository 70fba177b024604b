"""Stands in for MicroPython's built-in decorators and pointer types, so that CPython can import the kernels.

A build drops every import of this module.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any as Any
from typing import TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class Pointer:
    """An unchecked view of a buffer. `ptr8` and `ptr16` are unsigned; `ptr32` is signed."""

    code: Any = ""
    items: memoryview

    def __init__(self, buffer: Any) -> None:
        octets = memoryview(buffer.items if isinstance(buffer, Pointer) else buffer).cast("B")
        self.items = octets.cast(self.code)

    def __getitem__(self, index: int) -> int:
        if index < 0:
            raise IndexError(f"index {index} lies before the buffer")
        return self.items[index]

    def __setitem__(self, index: int, value: int) -> None:
        if index < 0:
            raise IndexError(f"index {index} lies before the buffer")
        self.items[index] = value

    def __int__(self) -> int:
        # Viper gives the address. Only its alignment matters, and CPython needs none.
        return 0


class ptr8(Pointer):
    code = "B"


class ptr16(Pointer):
    code = "H"


class ptr32(Pointer):
    code = "i"


class micropython:
    @staticmethod
    def viper(function: Callable[..., Any]) -> Callable[..., Any]:
        kinds = [kind for name, kind in function.__annotations__.items() if name != "return"]

        @wraps(function)
        def with_pointers(*arguments: Any) -> Any:
            pairs = zip(kinds, arguments, strict=True)
            return function(*(value if type(value) is kind else kind(value) for kind, value in pairs))

        cast(Any, with_pointers).is_kernel = True
        return with_pointers

    @staticmethod
    def native(function: Function) -> Function:
        return function

    asm_thumb = native
