"""What every target can do: run a program in a fresh interpreter, and exchange bytes with it."""

import ast
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, Self

import serial

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython.boards import Board, board_for_abi
from pumpwatch_hil.errors import BoardError, LineLost

POLL_S = 0.05
SHOWN_BYTES = 300
END_OF_TEXT = b"\x04"
"""As in the raw REPL, one follows a program's output, and another its traceback."""
SCRATCH = ".pumpwatch-rig"


class Target(ABC):
    """A MicroPython machine. Its files live in a scratch folder, which `close` removes."""

    name: str
    timeout_s: float
    """How long it may stay silent when an answer is due."""
    reply_bytes = 1024
    """About how much a reply may hold, given the RAM that a large model leaves."""
    root = ""
    """The folder that holds `lib` and `main.py`."""
    restart_error: BoardError | None = None
    """After `close`, why a board's own program is not running again. It has been logged too."""
    _port: serial.Serial

    def __init__(self) -> None:
        self._resources = ExitStack()
        self._recent = b""
        self._unread = b""
        self._has_scratch = False
        self._has_line_failed = False
        self._has_prompted = False
        """Whether Ctrl-C has ever brought up its REPL."""
        self._program: object = None
        """Whoever has claimed the program that runs now."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    @cached_property
    def board(self) -> Board:
        """The board to build for, from the `.mpy` ABI that the target reports."""
        return board_for_abi(self._evaluate("import sys\nprint(getattr(sys.implementation, '_mpy', 0))"))

    def put_files(self, files: Mapping[str, bytes | str]) -> None:
        """Write `files`, by relative path, where `execute` can import and open them."""
        for path in files:
            if not path or path.startswith("/") or ".." in PurePosixPath(path).parts:
                raise PumpwatchError(f"{path!r} lies outside the scratch folder. Give a relative path.")
        self._program = None
        self._store({path: c.encode() if isinstance(c, str) else c for path, c in files.items()})
        self._has_scratch = True

    def execute(self, source: str, *, timeout_s: float | None = None) -> str:
        """Run `source` in a fresh interpreter and return what it prints. A traceback raises `BoardError`.

        `timeout_s` is the longest that it may print nothing.
        """
        self._start(source)
        return self._finish(timeout_s)

    # The rest serves this package alone.

    @abstractmethod
    def _launch(self, folder: str, source: str) -> None:
        """End whatever runs, and start `source` with `folder` as the working directory."""

    @abstractmethod
    def _store(self, files: Mapping[str, bytes]) -> None:
        """Write `files` into the scratch folder."""

    def _start(self, source: str, *, in_scratch: bool = True) -> None:
        self._unread = b""
        self._program = None
        self._launch(f"{self.root}/{SCRATCH if in_scratch and self._has_scratch else ''}", source)

    def _finish(self, timeout_s: float | None = None) -> str:
        output = self._receive_until(END_OF_TEXT, timeout_s)[:-1]
        traceback = self._receive_until(END_OF_TEXT, timeout_s)[:-1]
        if traceback:
            raise BoardError(f"the program on {self.name} failed:\n{as_text(traceback).strip()}")
        return as_text(output)

    def _evaluate(self, source: str) -> Any:
        """Run `source` beside the user's files, and return the literal that it prints."""
        self._start(source, in_scratch=False)
        return self._literal(self._finish())

    def _literal(self, output: str) -> Any:
        try:
            return ast.literal_eval(output.strip().rpartition("\n")[2])
        except (ValueError, SyntaxError):
            raise self._lost("gave an answer that makes no sense") from None

    def _send(self, data: bytes) -> None:
        with self._line_errors():
            self._port.write(data)

    def _receive(self) -> bytes:
        """Return what has arrived, waiting at most `POLL_S` for it."""
        data, self._unread = self._unread, b""
        if data:
            return data
        with self._line_errors():
            data = self._port.read(1)
            # Over a socket, pyserial says only whether anything waits, not how much.
            while len(data) < self.reply_bytes and (waiting := self._port.in_waiting):
                data += self._port.read(waiting)
        self._recent = (self._recent + data)[-SHOWN_BYTES:]
        if not data:
            self._check_running()
        return data

    def _check_running(self) -> None:
        """Raise `LineLost` if it is known that nothing more will arrive."""
        return

    def _receive_until(self, endings: bytes, timeout_s: float | None = None) -> bytes:
        """Return all up to and including the first of the bytes in `endings`."""
        timeout_s = timeout_s or self.timeout_s
        received = bytearray()
        heard_s = time.monotonic()
        while True:
            data = self._receive()
            if stops := [data.index(ending) + 1 for ending in endings if ending in data]:
                self._unread = data[min(stops) :]
                return bytes(received) + data[: min(stops)]
            received += data
            if data:
                heard_s = time.monotonic()
            elif time.monotonic() - heard_s > timeout_s:
                raise self._lost(f"was silent for {timeout_s:g} s")

    def _lost(self, what: str) -> LineLost:
        received = f"The last bytes received: {self._recent!r}" if self._recent else "Nothing was received"
        return LineLost(f"{self.name} {what}. {received}. {self._advice()}")

    @abstractmethod
    def _advice(self) -> str:
        """What to do about a lost line."""

    @contextmanager
    def _line_errors(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException as error:
            raise self._lost("takes no more input") from error
        except OSError as error:
            self._has_line_failed = True
            raise self._lost(f"was unplugged or reset ({error})") from error


def as_text(output: bytes) -> str:
    return output.decode(errors="replace").replace("\r\n", "\n")
